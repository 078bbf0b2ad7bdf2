"""The pipes from a run's processes."""

from __future__ import annotations

import os
import pty
import re
import subprocess
import sys
import tty
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.launch import boot
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor.sinks import STDERR, STDOUT

CHUNK_BYTES = 1 << 18
TAIL_BYTES = 8_000
MAX_REASON_LENGTH = 300
_EXCEPTION = re.compile(r"(\[rank\d+\]: )?[\w.]*(Error|Exception)\b")
_LAUNCHERS_OWN = ("ChildFailedError", "CalledProcessError")  # They follow the error that says what went wrong.


class Output:
    def __init__(self, plan: Plan, ranks_pipe: Path) -> None:
        """Ranks other than 0 open `ranks_pipe`, and print there."""
        os.mkfifo(ranks_pipe)
        ranks = os.open(ranks_pipe, os.O_RDONLY | os.O_NONBLOCK)
        self._ranks_inlets = [os.open(ranks_pipe, os.O_WRONLY)]  # so that it does not end between two of them
        (stdout, stdout_inlet), (stderr, stderr_inlet) = os.pipe(), os.pipe()
        self.streams = {stdout: STDOUT, stderr: STDERR, ranks: STDERR}  # by descriptor, while they are open
        self.inlets = [stdout_inlet, stderr_inlet]
        self._matcher: subprocess.Popen[bytes] | None = None
        self._last_errors = b""
        if plan.report_pattern is not None:
            self._match(plan.report_pattern, plan.resource_attr or "")
        status = os.fstat(self.inlets[0])
        self.identity = str((status.st_dev, status.st_ino))

    def close_inlets(self, *, of_ranks_too: bool = False) -> None:
        """Once the run has them, so that its end is the pipes' end."""
        for inlets in (self.inlets, self._ranks_inlets if of_ranks_too else []):
            while inlets:
                os.close(inlets.pop())

    @property
    def is_relayed(self) -> bool:
        return self._matcher is not None

    def read(self, descriptor: int) -> bytes:
        data = os.read(descriptor, CHUNK_BYTES)
        if not data:
            del self.streams[descriptor]
            os.close(descriptor)
        elif self.streams[descriptor] == STDERR:
            self._last_errors = (self._last_errors + data[-TAIL_BYTES:])[-TAIL_BYTES:]
        return data

    def last_error(self) -> str:
        """An exception's own line, if there is one: libraries print advice after it."""
        lines = [line for line in self._last_errors.decode(errors="replace").splitlines() if line.strip()]
        exceptions = [line for line in lines if _EXCEPTION.match(line)]
        causes = [line for line in exceptions if not any(name in line for name in _LAUNCHERS_OWN)]
        return (causes or exceptions or lines or [""])[-1].strip()[:MAX_REASON_LENGTH]

    def close(self) -> None:
        self.close_inlets(of_ranks_too=True)
        while self.streams:
            os.close(self.streams.popitem()[0])
        if self._matcher is not None:
            self._matcher.kill()
            self._matcher.wait()

    def _match(self, pattern: str, resource_attr: str) -> None:
        stdout, stdout_inlet = _terminal()
        stderr, stderr_inlet = os.pipe()
        command = [sys.executable, "-S", boot.PATH, "supervisor.patterns", pattern, resource_attr]
        try:
            self._matcher = subprocess.Popen(
                [word.encode() for word in (*command, str(stdout), str(stderr))],
                stdin=subprocess.DEVNULL,
                stdout=self.inlets[0],
                stderr=self.inlets[1],
                pass_fds=(stdout, stderr),
                env={**os.environ, "PYTHONUTF8": "1"},
            )
        finally:
            self.close_inlets()
            self.inlets = [stdout_inlet, stderr_inlet]
            os.close(stdout)
            os.close(stderr)


def _terminal() -> tuple[int, int]:
    """Into a pipe, a program that cannot be edited would hold its lines back until it has some thousand bytes."""
    with suppress(OSError):
        outlet, inlet = pty.openpty()
        tty.setraw(inlet)
        return outlet, inlet
    return os.pipe()
