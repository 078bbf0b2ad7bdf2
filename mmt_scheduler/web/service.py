"""What the routes work with."""

from collections.abc import Callable, Hashable, Mapping
from pathlib import Path

from mmt_scheduler.journal import Follower
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.runtime.own_workers import OwnWorkers
from mmt_scheduler.runtime.pool_settings import PoolSettings
from mmt_scheduler.schedulers.engine import Engine
from mmt_scheduler.web.change_queue import ChangeQueue
from mmt_scheduler.web.limits import RateLimit
from mmt_scheduler.web.tokens import Tokens

Change = Callable[[Commands, PoolState], object]  # the state tells it whether it has been made already


class Service:
    """Changes go to the pool through the queue. Answers come from the journal, so they tell only what is on disk.

    It belongs to the server's event loop, which is why every route is `async`.
    """

    def __init__(self, engine: Engine, settings: PoolSettings, entry_points: Mapping[str, Path]) -> None:
        assert engine.directory is not None
        self.engine, self.directory, self.entry_points = engine, engine.directory, entry_points
        self.tokens = Tokens(self.directory)
        self.rate = RateLimit(settings.requests_per_second)
        self.queue = ChangeQueue(engine.lock)
        self.workers = OwnWorkers(engine, settings.lease_seconds)
        self._latest_changes: dict[str | None, tuple[Hashable, object]] = {}  # by holder: the request, and its key
        self._follower = Follower(self.directory)
        self._follower.catch_up()

    def read(self) -> PoolState:
        self._follower.catch_up()
        return self._follower.state

    async def change(self, change: Change, holder: str | None, request: Hashable) -> None:
        """A repeated request keeps its place in the queue, unless its sender has asked for another change since."""

        def job() -> None:
            change(self.engine.commands, self.engine.pool.state)
            self.workers.sweep()

        if holder not in self._latest_changes or self._latest_changes[holder][0] != request:
            self._latest_changes[holder] = request, object()
        await self.queue.run(job, key=self._latest_changes[holder])

    def close(self) -> None:
        self.queue.close()
        self.tokens.close()
