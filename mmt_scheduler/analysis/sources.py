"""A scheduler or a run's directory, opened for questions to its models."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mmt_scheduler import journal
from mmt_scheduler.checks import require
from mmt_scheduler.pool.policies import EIRate
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of

Source = PoolScheduler | str | os.PathLike[str]


def modelled(state: PoolState) -> Pool:
    """With models of its own, so that a question changes no decision of a pool that is running."""
    pool = Pool(EIRate(), seed=0)
    pool.become(state)
    return pool


@contextmanager
def pool_of(source: Source) -> Iterator[Pool]:
    """A scheduler is held still meanwhile, since another thread may be tuning with it."""
    if isinstance(source, str | os.PathLike):
        yield modelled(journal.read_state(source))
        return
    require(isinstance(source, PoolScheduler), "source", source, "it must be a scheduler or a run's directory")
    engine = engine_of(source)
    with engine.lock:
        yield modelled(engine.pool.state)
