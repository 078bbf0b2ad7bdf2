"""One controller to a directory. The kernel drops the lock when its holder dies, however that happens."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.journal.database import JournalError

FILE_NAME = "controller.lock"
# Others take the lock for a moment, to see whether it is free or to apply one change.
PATIENCE_SECONDS = 2.0


class DirectoryInUse(JournalError):
    pass


class Lock:
    def __init__(self, directory: Path, patience: float = PATIENCE_SECONDS) -> None:
        self._file = (directory / FILE_NAME).open("a+", encoding="ascii", errors="replace")
        deadline = time.monotonic() + patience
        while not _try_lock(self._file.fileno(), fcntl.LOCK_EX):
            if time.monotonic() >= deadline:
                self._file.seek(0)
                holder = self._file.read(20).strip()
                self._file.close()
                raise DirectoryInUse(
                    f"{directory} is in use: another controller is already running there (pid {holder})"
                )
            time.sleep(0.05)
        with suppress(OSError):  # It is only for the message above, and the disk may be full.
            os.ftruncate(self._file.fileno(), 0)
            os.write(self._file.fileno(), f"{os.getpid()}\n".encode())

    def release(self) -> None:
        self._file.close()


def is_running(directory: str | os.PathLike[str]) -> bool:
    try:
        with Path(directory, FILE_NAME).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
