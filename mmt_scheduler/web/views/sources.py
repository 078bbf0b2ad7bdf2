"""A scheduler or a run's directory, opened for viewing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from mmt_scheduler import journal
from mmt_scheduler.analysis.sources import Source, state_of
from mmt_scheduler.web.views.cache import PoolCache


@contextmanager
def opened(source: Source) -> Iterator[PoolCache]:
    with ExitStack() as held:
        state, directory = state_of(source, held)
        yield PoolCache(state, directory, is_running=directory is None or journal.is_running(directory))
