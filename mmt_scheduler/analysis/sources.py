"""A scheduler or a run's directory, opened for questions to its models."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from mmt_scheduler import journal
from mmt_scheduler.checks import require
from mmt_scheduler.pool.policies import EIRate
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of

Source = PoolScheduler | str | os.PathLike[str]


@contextmanager
def modelled(state: PoolState) -> Iterator[Pool]:
    """With models of its own, so that a question changes no decision of a pool that is running."""
    pool = Pool(EIRate(), seed=0)
    pool.become(state)
    with threadpool_limits(1):  # The matrices are small, and on a busy machine more threads take thrice the time.
        yield pool


def state_of(source: Source, held: ExitStack) -> tuple[PoolState, Path | None]:
    """And the run's directory. A scheduler that is not writing a journal is kept still for as long as `held` lasts."""
    if isinstance(source, str | os.PathLike):
        return journal.read_state(source), Path(source).absolute()
    require(isinstance(source, PoolScheduler), "source", source, "it must be a scheduler or a run's directory")
    engine = engine_of(source)
    if engine.journal is not None and engine.directory is not None:
        return state_of(engine.directory, held)
    held.enter_context(engine.lock)
    return engine.pool.state, engine.directory


@contextmanager
def pool_of(source: Source) -> Iterator[Pool]:
    with ExitStack() as held, modelled(state_of(source, held)[0]) as pool:
        yield pool
