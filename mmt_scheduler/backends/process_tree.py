"""A command together with every process it starts, and how to find them all again."""

import hashlib
import logging
import os
import signal
import subprocess
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

logger = logging.getLogger(__name__)

CHECK_SECONDS = 0.005
KILL_SECONDS = 30.0  # Only a process stuck in the kernel outlasts SIGKILL; the pool must not hang with it.

Recogniser = Callable[[psutil.Process], bool]


class ProcessTree:
    """One run's processes, known by their session and by a marker in their environment.

    The marker's name stands for the pool's directory and its value for the run. Unlike a file of process ids, it is
    there from the first instant, daemons inherit it, and a stranger who gets the same id does not.
    """

    def __init__(self, directory: Path) -> None:
        self._marker_name, self._marker_value = _marker_name(directory), uuid.uuid4().hex
        self._root: subprocess.Popen[bytes] | None = None
        self.is_gone = False

    def start(
        self, command: Sequence[str], *, env: Mapping[str, str], stdout: Path, stderr: Path, cwd: Path | None = None
    ) -> None:
        env = {**env, self._marker_name: self._marker_value}
        with stdout.open("ab") as out, stderr.open("ab") as err:
            self._root = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, env=env, cwd=cwd, start_new_session=True
            )

    def exit_code(self) -> int | None:
        """The command's exit code, or None until it has one."""
        return self._root.poll() if self._root else None

    def includes(self, process: psutil.Process) -> bool:
        if self._root and os.getsid(process.pid) == self._root.pid:
            return True
        return process.environ().get(self._marker_name) == self._marker_value


def end_trees(trees: Collection[ProcessTree], grace_seconds: float) -> None:
    """Ask every process to end, kill those left after one grace period, and return when all are gone."""
    living = [tree for tree in trees if not tree.is_gone]  # A past session's id may be someone else's by now.
    if living:
        all_gone = _end(lambda process: any(tree.includes(process) for tree in living), grace_seconds)
        for tree in living:
            tree.is_gone = all_gone
            tree.exit_code()  # Reaps the command.


def end_orphans(directory: Path, logs: Collection[Path], grace_seconds: float) -> None:
    """End whatever earlier controllers of this directory left running."""
    marker = _marker_name(directory)
    log_names = {os.path.realpath(log) for log in logs}

    def is_orphan(process: psutil.Process) -> bool:
        # Its output gives away a process that has wiped its environment, as setproctitle does.
        return marker in process.environ() or os.path.realpath(f"/proc/{process.pid}/fd/1") in log_names

    _end(is_orphan, grace_seconds)


def _marker_name(directory: Path) -> str:
    return "MMT_RUN_" + hashlib.sha256(os.fsencode(directory.resolve())).hexdigest()[:16].upper()


def _end(recognises: Recogniser, grace_seconds: float) -> bool:
    members: set[psutil.Process] = set()
    for signal_number, seconds in ((signal.SIGTERM, grace_seconds), (signal.SIGKILL, KILL_SECONDS)):
        deadline = time.monotonic() + seconds
        while members := _find(recognises, members):
            for member in members:
                with suppress(psutil.Error):
                    member.send_signal(signal_number)
            while any(map(_is_alive, members)) and time.monotonic() < deadline:
                time.sleep(CHECK_SECONDS)
            if time.monotonic() >= deadline:
                break
        else:
            return True
    logger.warning("Processes %s survived SIGKILL", sorted(member.pid for member in members))
    return False


def _find(recognises: Recogniser, known: Collection[psutil.Process]) -> set[psutil.Process]:
    """The living among the known processes, the recognised ones, and the descendants of both."""
    found = list(filter(_is_alive, known))
    children = defaultdict(list)
    for pid in set(psutil.pids()) - {0, os.getpid()}:
        with suppress(OSError, psutil.Error):
            process = psutil.Process(pid)
            children[process.ppid()].append(process)
            if recognises(process):
                found.append(process)
    for process in found:  # It grows as we go.
        found += children.pop(process.pid, [])
    return set(filter(_is_alive, found))


def _is_alive(process: psutil.Process) -> bool:
    try:
        # A process shows as a zombie once its main thread is gone, while others may still hold its devices.
        return process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    except psutil.NoSuchProcess:
        return False
