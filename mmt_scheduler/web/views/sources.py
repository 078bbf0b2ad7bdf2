"""A scheduler or a run's directory, opened for viewing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mmt_scheduler import journal
from mmt_scheduler.checks import require
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of
from mmt_scheduler.web.views.cache import PoolCache

Source = PoolScheduler | str | os.PathLike[str]


@contextmanager
def opened(source: Source) -> Iterator[PoolCache]:
    """A scheduler is held still meanwhile, since another thread may be tuning with it."""
    if isinstance(source, str | os.PathLike):
        yield PoolCache(
            journal.read_state(source), Path(source).absolute(), is_running=journal.is_running(Path(source))
        )
        return
    require(isinstance(source, PoolScheduler), "source", source, "it must be a scheduler or a run's directory")
    engine = engine_of(source)
    with engine.lock:
        is_running = engine.directory is None or journal.is_running(engine.directory)
        yield PoolCache(engine.pool.state, engine.directory, is_running=is_running)
