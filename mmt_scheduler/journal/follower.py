"""Reading a journal while it grows."""

import os
from pathlib import Path

from mmt_scheduler.journal.journal import read_events
from mmt_scheduler.pool.events import Event
from mmt_scheduler.pool.state import PoolState


class Follower:
    """A copy of a run's state, which is empty until the first `catch_up`. Threads that share one need a lock."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self._directory = Path(directory).absolute()
        self._applied = 0
        self.state = PoolState()

    def catch_up(self) -> list[Event]:
        """Apply the events written since the last call, and return them."""
        news = list(read_events(self._directory, self._applied))
        self.state.replay(news)
        self._applied += len(news)
        return news
