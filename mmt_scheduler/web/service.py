"""What the routes work with."""

from collections.abc import Callable, Mapping
from pathlib import Path

from mmt_scheduler.journal import Follower
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.steering import Steering
from mmt_scheduler.runtime.own_workers import OwnWorkers
from mmt_scheduler.runtime.pool_settings import PoolSettings
from mmt_scheduler.schedulers.engine import Engine
from mmt_scheduler.web.desk import Desk
from mmt_scheduler.web.limits import RateLimit
from mmt_scheduler.web.tokens import Tokens


class Service:
    """Changes go to the pool through the desk. Answers come from the journal, so they tell only what is on disk.

    It belongs to the server's event loop, which is why every route is `async`.
    """

    def __init__(self, engine: Engine, settings: PoolSettings, entry_points: Mapping[str, Path]) -> None:
        assert engine.directory is not None
        self.engine, self.directory, self.entry_points = engine, engine.directory, entry_points
        self.tokens = Tokens(self.directory)
        self.rate = RateLimit(settings.requests_per_second)
        self.desk = Desk(engine.lock)
        self.workers = OwnWorkers(engine, settings.lease_seconds)
        self._follower = Follower(self.directory)
        self._follower.catch_up()

    def read(self) -> PoolState:
        self._follower.catch_up()
        return self._follower.state

    async def steer(self, change: Callable[[Steering, PoolState], object]) -> None:
        """Make a live change. It gets the pool's own state, to see whether it has been made already."""

        def job() -> None:
            change(self.engine.steering, self.engine.pool.state)
            self.workers.sweep()

        await self.desk.carry_out(job)

    def close(self) -> None:
        self.desk.close()
        self.tokens.close()
