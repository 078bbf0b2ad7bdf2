"""Where requests queue for the pool, which does one thing at a time and may be in the middle of a model fit."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager

from fastapi import HTTPException

PATIENCE_SECONDS = 2.0
MAX_WAITING = 10_000


class ChangeQueue:
    """A waiting request holds no thread, so however many there are, the others are answered."""

    def __init__(self, lock: AbstractContextManager[object]) -> None:
        self._lock = lock
        self._thread = ThreadPoolExecutor(1, "changes")
        self._waiting: dict[Hashable, asyncio.Future[None]] = {}

    async def run(self, job: Callable[[], object], key: Hashable) -> None:
        """Run the job in its turn, or answer 202 and leave it in the queue. A job joins a waiting one with its key."""
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise HTTPException(503, f"{MAX_WAITING:,} requests are waiting for the pool", {"Retry-After": "1"})
            self._waiting[key] = asyncio.wrap_future(self._thread.submit(self._locked, job))
            self._waiting[key].add_done_callback(lambda done: self._forget(key, done))
        outcome = self._waiting[key]
        await asyncio.wait([outcome], timeout=PATIENCE_SECONDS)
        if not outcome.done():
            raise HTTPException(202, "The pool is busy, and the request is in its queue. Repeat it for the answer.")
        outcome.result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _locked(self, job: Callable[[], object]) -> None:
        with self._lock:
            job()

    def _forget(self, key: Hashable, done: asyncio.Future[None]) -> None:
        del self._waiting[key]
        if not done.cancelled():
            done.exception()  # or asyncio would log a refusal that nobody stayed for
