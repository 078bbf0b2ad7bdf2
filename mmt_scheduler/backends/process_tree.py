"""A command together with every process it starts."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

logger = logging.getLogger(__name__)

CHECK_SECONDS = 0.005
KILL_SECONDS = 30.0  # Only a process stuck in the kernel outlasts SIGKILL; the pool must not hang with it.


class ProcessTree:
    """Runs a command in a session of its own, by which its descendants are found even once they are orphans."""

    def __init__(self, command: Sequence[str], *, env: Mapping[str, str], stdout: Path, stderr: Path) -> None:
        with stdout.open("ab") as out, stderr.open("ab") as err:
            self._root = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, env=env, start_new_session=True
            )
        self._members: set[psutil.Process] = set()
        self._ended = False

    def exit_code(self) -> int | None:
        """The command's exit code, or None while it runs."""
        return self._root.poll()

    def end(self, grace_seconds: float) -> None:
        """Ask every process to end, kill those left after ``grace_seconds``, and return when all are gone."""
        if self._ended:  # By now the session's id may be someone else's.
            return
        self._ended = self._signal_until_gone(signal.SIGTERM, grace_seconds) or self._signal_until_gone(
            signal.SIGKILL, KILL_SECONDS
        )
        if self._ended:
            self._root.wait()
        else:
            logger.warning("Processes %s survived SIGKILL", sorted(member.pid for member in self._members))

    def _signal_until_gone(self, signal_number: int, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        signalled: set[psutil.Process] = set()
        while members := self._living_members():
            for member in members - signalled:
                with suppress(psutil.Error):
                    member.send_signal(signal_number)
            signalled |= members
            if time.monotonic() >= deadline:
                return False
            time.sleep(CHECK_SECONDS)
        return True

    def _living_members(self) -> set[psutil.Process]:
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid and os.getsid(pid) == self._root.pid:
                    self._members.add(psutil.Process(pid))
        # A child that opened its own session is known only through its parent, so it is remembered.
        for member in list(self._members):
            with suppress(psutil.Error):
                self._members.update(member.children(recursive=True))
        self._members = set(filter(_is_alive, self._members))
        return set(self._members)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
