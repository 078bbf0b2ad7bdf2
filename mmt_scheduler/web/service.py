"""What the routes work with."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

from mmt_scheduler.journal import Follower
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.runtime.own_workers import OwnWorkers
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.schedulers.engine import Engine
from mmt_scheduler.web.change_queue import ChangeQueue
from mmt_scheduler.web.followed_pool import FollowedPool
from mmt_scheduler.web.limits import RateLimit
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.submissions.store import CodeStore
from mmt_scheduler.web.tokens import Tokens

Change = Callable[[Commands, PoolState], object]  # the state tells it whether it has been made already


class Service:
    """Changes go to the pool through the queue. Answers come from the journal, so they tell only what is on disk.

    It belongs to the server's event loop, which is why routes are `async`. Those that take long run in threads, and
    read `followed`.
    """

    def __init__(self, engine: Engine, pool: PoolFile, backend: object) -> None:
        assert engine.directory is not None
        self.engine, self.directory = engine, engine.directory
        self.entry_points, self.worker_count = pool.entry_points, pool.settings.workers
        self.code = CodeStore(pool, backend) if pool.settings.accept_code else None
        self.reports: dict[Scope, Future[Any]] = {}  # those being written
        self.uploading: set[str | None] = set()  # members
        self.tokens = Tokens(self.directory)
        self.rate = RateLimit(pool.settings.requests_per_second)
        self.queue = ChangeQueue(engine)
        self.workers = OwnWorkers(engine, pool.settings.lease_seconds)
        runnable = self.entry_points if self.worker_count else ()
        self.followed = FollowedPool(self.directory, runnable, accepts_code=self.code is not None)
        self._latest_changes: dict[str, tuple[Hashable, object]] = {}  # by holder: the request, and its key
        self._follower = Follower(self.directory)
        self._follower.catch_up()

    def read(self) -> PoolState:
        self._follower.catch_up()
        return self._follower.state

    def job(self, change: Change, actor: Actor) -> Callable[[], None]:
        """For the queue."""

        def job() -> None:
            with self.engine.commands.acting(actor):
                change(self.engine.commands, self.engine.pool.state)
            self.workers.sweep()

        return job

    async def change(self, change: Change, actor: Actor, request: Hashable) -> None:
        """A repeated request keeps its place in the queue, unless its sender has asked for another change since."""
        holder = str(actor)
        if holder not in self._latest_changes or self._latest_changes[holder][0] != request:
            self._latest_changes[holder] = request, object()
        await self.queue.run(self.job(change, actor), key=self._latest_changes[holder])

    def sweep(self) -> None:
        """From the pool's loop."""
        with self.engine.lock:
            self.workers.sweep()
            if self.code is not None:
                self.code.follow_builds(self.engine.pool)

    def close(self) -> None:
        self.queue.close()
        self.tokens.close()
        self.followed.close()
        if self.code is not None:
            self.code.close()
