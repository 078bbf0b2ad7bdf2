"""A command together with every process it starts, and how to find them all again."""

from __future__ import annotations

import hashlib
import os
import signal
import time
import uuid
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

try:
    import psutil
except ImportError:  # In a container, whose end takes every process with it.
    psutil = None

CHECK_SECONDS = 0.002
KILL_SECONDS = 30.0  # Only a process stuck in the kernel outlasts SIGKILL; the pool must not hang with it.


def marker_name(directory: Path) -> str:
    """The variable by which a pool's processes are known.

    Unlike a file of process ids, it is there from the first instant, daemons inherit it, and a stranger who gets the
    same id does not.
    """
    return "MMT_RUN_" + hashlib.sha256(os.fsencode(directory.resolve())).hexdigest()[:16].upper()


class _Processes:
    """Those that `_recognises` picks, and their descendants."""

    def __init__(self, strangers: Collection[int]) -> None:
        self._strangers = set(strangers)
        self._members: dict[int, psutil.Process] = {}

    def members(self) -> list[psutil.Process]:
        """The living. Each process is examined once, so a machine with thousands costs no more."""
        pids = set(psutil.pids())
        self._strangers &= pids
        self._members = {pid: member for pid, member in self._members.items() if _is_alive(member)}
        found, children = list(self._members.values()), defaultdict(list)
        for pid in pids - self._strangers - self._members.keys():
            self._strangers.add(pid)
            with suppress(OSError, psutil.Error):
                process = psutil.Process(pid)
                children[process.ppid()].append(process)
                if self._recognises(process):
                    found.append(process)
        for process in found:  # It grows as we go.
            found += children.pop(process.pid, [])
        self._members = {process.pid: process for process in found if _is_alive(process)}
        self._strangers -= self._members.keys()
        return list(self._members.values())

    def send(self, signal_number: int, sparing: int | None = None) -> None:
        for member in self.members():
            if member.pid != sparing:
                with suppress(psutil.Error):
                    member.send_signal(signal_number)

    def kill(self) -> bool:
        """Returns whether all are gone."""
        deadline = time.monotonic() + KILL_SECONDS
        while self.members():
            if time.monotonic() > deadline:
                return False
            self.send(signal.SIGKILL)
            time.sleep(CHECK_SECONDS)
        return True

    def _recognises(self, process: psutil.Process) -> bool:
        raise NotImplementedError


class ProcessTree(_Processes):
    """One run's processes, known by their session and by a marker in their environment. Make it before they start."""

    def __init__(self, marker: str) -> None:
        super().__init__(psutil.pids() if psutil else ())
        self.marker = {marker: uuid.uuid4().hex}
        self.root: int | None = None  # the leader of the session

    def members(self) -> list[psutil.Process]:
        return super().members() if psutil and self.root else []

    def send(self, signal_number: int, sparing: int | None = None) -> None:
        if psutil is None and self.root is not None:
            with suppress(OSError):
                os.killpg(self.root, signal_number)
            [(name, value)] = self.marker.items()
            for file in Path("/proc").glob("[0-9]*/environ"):  # torchrun gives each rank a session of its own.
                with suppress(OSError):
                    pid = int(file.parent.name)
                    if f"{name}={value}".encode() in file.read_bytes() and os.getpgid(pid) != self.root:
                        os.kill(pid, signal_number)
        super().send(signal_number, sparing)

    def uses_more_than(self, limit: float) -> float | None:
        """The bytes of memory in use, if they are over the limit."""
        # Resident sizes are quick to get, but count what forks share once for each of them.
        if self._memory("memory_info", "rss") <= limit:
            return None
        used = self._memory("memory_full_info", "pss")
        return used if used > limit else None

    def _memory(self, method: str, field: str) -> float:
        total = 0
        for member in self.members():
            with suppress(psutil.Error):
                total += getattr(getattr(member, method)(), field, 0)
        return total

    def _recognises(self, process: psutil.Process) -> bool:
        return os.getsid(process.pid) == self.root or self.marker.items() <= process.environ().items()


class _Orphans(_Processes):
    def __init__(self, directory: Path, logs: Collection[Path]) -> None:
        super().__init__({0, os.getpid()})
        self._marker, self._logs = marker_name(directory), {os.path.realpath(log) for log in logs}

    def _recognises(self, process: psutil.Process) -> bool:
        # Its output gives away a process that has wiped its environment, as setproctitle does.
        return self._marker in process.environ() or os.path.realpath(f"/proc/{process.pid}/fd/1") in self._logs


def end_orphans(directory: Path, logs: Collection[Path], grace_seconds: float) -> None:
    """End whatever earlier controllers or supervisors of this directory left running."""
    orphans, deadline = _Orphans(directory, logs), time.monotonic() + grace_seconds
    orphans.send(signal.SIGTERM)
    while orphans.members() and time.monotonic() < deadline:
        time.sleep(CHECK_SECONDS)
    orphans.kill()


def _is_alive(process: psutil.Process) -> bool:
    try:
        # A process shows as a zombie once its main thread is gone, while others may still hold its devices.
        return process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    except psutil.NoSuchProcess:
        return False
