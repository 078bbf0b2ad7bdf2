"""A run's reports on their way to the controller, and the verdicts on their way back."""

from __future__ import annotations

import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.launch import reports
from mmt_scheduler.launch.plan import Plan, number
from mmt_scheduler.launch.reports import Report
from mmt_scheduler.launch.supervisor.limits import Limits
from mmt_scheduler.launch.supervisor.sinks import REPORTS, STDOUT, Sink

GO_ON, STOP = b"+", b"-"
MAX_CONNECTIONS = 256


class Reporting:
    """Reports come as lines of output, or over a socket from code that waits for an answer."""

    def __init__(self, plan: Plan, path: Path, sink: Sink, limits: Limits, notify: Callable[..., None]) -> None:
        self._plan, self._sink, self._limits, self._notify = plan, sink, limits, notify
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        self._unfinished: dict[socket.socket, bytes] = {}
        self._waiting: dict[socket.socket, int] = {}  # for the verdict on this many reports
        self._following: dict[socket.socket, float] = {}  # other ranks, and the turn of rank 0 that each waits for
        self._turns_passed = 0.0
        self._scanner = reports.Scanner()
        self._unwritten: list[bytes] = []
        self._is_urgent = self._has_warned = False
        self._step = -math.inf
        self.count = 0
        self.ended_at: float | None = None  # when it reported its last step
        self.is_past_end = self.is_stopping = self.is_sealed = False

    @property
    def sockets(self) -> list[socket.socket]:
        return [self._listener, *self._unfinished]

    @property
    def is_held_up(self) -> bool:
        """By a full disk."""
        return bool(self._unwritten)

    def scan(self, output: bytes) -> None:
        for text in self._scanner.feed(output):
            if (report := reports.parse(text)) is not None:
                self._take(report)
            elif not self._has_warned:
                self._has_warned = True
                self._notify(warning=f"reports that are not valid JSON are skipped, such as {text[:80]!r}")

    def serve(self, ready: socket.socket) -> None:
        if ready is self._listener:
            connection, _ = ready.accept()
            if len(self._unfinished) < MAX_CONNECTIONS:
                self._unfinished[connection] = b""
            return
        data = b""
        with suppress(OSError):
            data = ready.recv(1 << 16)
        *lines, self._unfinished[ready] = (self._unfinished[ready] + data).split(b"\n")
        for report in map(reports.parse, lines):
            if report is not None and reports.PASSED in report:
                self._turns_passed = number(report[reports.PASSED])
            elif report is not None and reports.FOLLOWS in report:
                self._following[ready] = number(report[reports.FOLLOWS])
            else:
                self._take_and_answer(ready, report)
        if not data or len(self._unfinished[ready]) > reports.MAX_REPORT_BYTES:
            del self._unfinished[ready]
            self._waiting.pop(ready, None)
            self._following.pop(ready, None)
            ready.close()

    def flush(self) -> None:
        if self._unwritten:
            with suppress(OSError):
                self._sink.write(REPORTS, b"".join(self._unwritten))
                self._unwritten.clear()
                if self._is_urgent:
                    self._notify(waits=max(self._waiting.values(), default=0))
                self._is_urgent = False

    def answer(self, judged: float) -> bool:
        """Answer those who wait for one of the first `judged` reports. Returns whether there were any."""
        is_over = self.is_stopping or self._turns_passed < 0
        due = [connection for connection, count in self._waiting.items() if count <= judged]
        due += [connection for connection, turn in self._following.items() if turn <= self._turns_passed or is_over]
        for connection in due:
            self._waiting.pop(connection, None)
            self._following.pop(connection, None)
            with suppress(OSError):
                connection.send(STOP if is_over else GO_ON, socket.MSG_DONTWAIT)
        return bool(due)

    def close(self) -> None:
        for one in self.sockets:
            one.close()

    def _take_and_answer(self, connection: socket.socket, report: Report | None) -> None:
        waits = False
        if report is not None:
            may_wait = report.pop("st_may_wait", False)
            self._sink.write(STDOUT, reports.as_line(report))
            waits = self._take(report) and may_wait and not self.is_stopping
        self._waiting[connection] = self.count if waits else 0

    def _take(self, report: Report) -> bool:
        """Returns whether the controller may end the run for it."""
        plan, previous = self._plan, max(self._step, self._plan.reached or 0.0)
        step = plan.step_of(report, previous)
        self.is_past_end |= step is not None and plan.is_past_end(step, self._step)
        if self.is_sealed or self.is_past_end:
            return False
        line = reports.as_line(report)
        self._limits.count_report(len(line))
        self._unwritten.append(line)
        self.count += 1
        if step is None:
            return False
        self._step = max(step, self._step)
        if plan.is_end(step):
            self.ended_at = self.ended_at or time.monotonic()
            return False
        is_judged = plan.rungs is None or any(previous < rung <= step for rung in plan.rungs)
        self._is_urgent |= is_judged
        return is_judged
