"""Where requests queue for the pool, which does one thing at a time and may be in the middle of a model fit."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor

from fastapi import HTTPException

from mmt_scheduler.schedulers.engine import Engine

PATIENCE_SECONDS = 2.0
MAX_WAITING = 10_000


class ChangeQueue:
    """A waiting request holds no thread, so however many there are, the others are answered."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._thread = ThreadPoolExecutor(1, "changes")
        self._waiting: dict[Hashable, asyncio.Future[None]] = {}

    @property
    def is_disk_full(self) -> bool:
        """The journal then lacks the pool's latest events."""
        journal = self._engine.journal
        return journal is not None and journal.is_behind

    def __len__(self) -> int:
        return len(self._waiting)

    async def run(self, job: Callable[[], object], key: Hashable, *, waits: bool = False) -> None:
        """Run the job in its turn or, unless it `waits`, answer 202 and leave it. It joins one with its key."""
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise HTTPException(503, f"{MAX_WAITING:,} requests are waiting for the pool", {"Retry-After": "1"})
            self._waiting[key] = asyncio.wrap_future(self._thread.submit(self._locked, job))
            self._waiting[key].add_done_callback(lambda done: self._forget(key, done))
        outcome = self._waiting[key]
        await asyncio.wait([outcome], timeout=None if waits else PATIENCE_SECONDS)
        if not outcome.done():
            raise HTTPException(202, "The pool is busy, and the request is in its queue. Repeat it for the answer.")
        outcome.result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _locked(self, job: Callable[[], object]) -> None:
        with self._engine.lock:
            if not self.is_disk_full:
                job()
            if self.is_disk_full:
                raise HTTPException(503, "The pool's disk is full, so no change can be stored", {"Retry-After": "1"})

    def _forget(self, key: Hashable, done: asyncio.Future[None]) -> None:
        del self._waiting[key]
        if not done.cancelled():
            done.exception()  # or asyncio would log a refusal that nobody stayed for
