"""Calls to a tenant's searcher, rule and model that cannot hold up the pool.

Each runs in another thread. The pool waits a moment for its answer, and then goes on without it.
"""

import ctypes
import queue
import sys
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

PATIENCE_SECONDS = 0.5
SHORT_PATIENCE_SECONDS = 0.02  # for a method that is known to be slow, or while others have just been
# A thread that computes keeps the interpreter this long each time that the pool's own thread has let go of it.
SWITCH_SECONDS = 5e-5

T = TypeVar("T")


class Busy(Exception):
    """The answer is not there yet."""


class _Abandoned(BaseException):
    pass


class _Runner:
    """A thread that does not keep the process alive, as an executor's would."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="tenant-methods", daemon=True)
        self._thread.start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((call, future))
        return future

    def retire(self) -> None:
        self._jobs.put(None)

    def interrupt(self) -> None:
        """It takes effect when the thread next runs Python code."""
        if self._thread.is_alive():
            ident = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(_Abandoned))

    def _serve(self) -> None:
        try:
            while (job := self._jobs.get()) is not None:
                try:
                    job[1].set_result(job[0]())
                except Exception as error:
                    job[1].set_exception(error)
                except (SystemExit, KeyboardInterrupt) as error:  # A tenant's code cannot end the pool.
                    job[1].set_exception(RuntimeError(repr(error)))
        except _Abandoned:
            return


@dataclass
class Overrun:
    method: str
    key: Hashable
    future: Future[Any]
    runner: _Runner
    since: float


@dataclass
class _Account:
    running: dict[str, Overrun] = field(default_factory=dict)  # by lane
    answers: dict[tuple[str, Hashable], Future[Any]] = field(default_factory=dict)
    slow_methods: set[str] = field(default_factory=set)


class TimedCalls:
    """A tenant's calls in one lane share state, so they take turns."""

    def __init__(self) -> None:
        self._runner = _Runner()
        self._accounts: dict[str, _Account] = {}
        self._overrun_at = -PATIENCE_SECONDS
        self._usual_switch_seconds = sys.getswitchinterval()

    def call(self, tenant: str, lane: str, method: str, key: Hashable, call: Callable[[], T]) -> T:
        """Raises `Busy`. A late answer is kept for the next call with its `key`, unless that is None."""
        account = self._accounts.get(tenant) or _Account()
        if (method, key) in account.answers:
            return account.answers.pop((method, key)).result()
        if lane in account.running:
            raise Busy
        started, future = time.monotonic(), self._runner.submit(call)
        is_hurried = method in account.slow_methods or started < self._overrun_at + PATIENCE_SECONDS
        if wait([future], SHORT_PATIENCE_SECONDS if is_hurried else PATIENCE_SECONDS).done:
            account.slow_methods.discard(method)
            return future.result()
        if not is_hurried:
            self._overrun_at = time.monotonic()
        self._accounts[tenant], account.running[lane] = account, Overrun(method, key, future, self._runner, started)
        self._runner.retire()
        self._runner = _Runner()
        sys.setswitchinterval(SWITCH_SECONDS)
        raise Busy

    def is_busy(self, tenant: str) -> bool:
        return tenant in self._accounts and bool(self._accounts[tenant].running)

    def collect(self) -> dict[str, list[Overrun]]:
        """Take in the answers that have come. Returns the calls still going of each tenant that had any."""
        busy = {name: account for name, account in self._accounts.items() if account.running}
        for account in busy.values():
            for lane, overrun in list(account.running.items()):
                if time.monotonic() - overrun.since > PATIENCE_SECONDS:
                    account.slow_methods.add(overrun.method)
                if overrun.future.done():
                    del account.running[lane]
                    if overrun.key is not None:
                        account.answers[overrun.method, overrun.key] = overrun.future
        if not any(account.running for account in busy.values()):
            sys.setswitchinterval(self._usual_switch_seconds)
        return {name: list(account.running.values()) for name, account in busy.items()}

    def abandon(self, tenant: str) -> None:
        for overrun in self._accounts.pop(tenant, _Account()).running.values():
            overrun.runner.interrupt()

    def close(self) -> None:
        for tenant in list(self._accounts):
            self.abandon(tenant)
        self._runner.retire()
        sys.setswitchinterval(self._usual_switch_seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def unless_slow(call: Callable[[], object], seconds: float) -> None:
    """Make a check whose errors would show later anyway, and so is not worth a long wait."""
    runner = _Runner()
    future = runner.submit(call)
    runner.retire()
    if wait([future], seconds).done:
        future.result()
