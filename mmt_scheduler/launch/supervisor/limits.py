"""What one run may take of its machine."""

from __future__ import annotations

import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor.processes import ProcessTree

# What a run may print in all, and may report, as multiples of what its log keeps.
OUTPUT_FACTOR, REPORTS_FACTOR = 50, 10
LARGE_SHARE = 0.1  # Without a limit, files may take this much of the disk, or leave this much of their size free.
MEASURING_SHARE = 0.02  # of the time


class Exceeded(Exception):
    pass


class Limits:
    """Its methods raise `Exceeded`, with the reason."""

    def __init__(self, plan: Plan, *other_folders: Path) -> None:
        self._plan = plan
        self._folders = [Path(plan.checkpoint_dir), *other_folders]
        self._printed = self._reported = 0
        self._files_due = 0.0

    def count_output(self, size: int) -> None:
        self._printed += size
        if self._printed > (most := OUTPUT_FACTOR * self._plan.log_bytes):
            raise Exceeded(f"it printed over {in_words(most)}, which is {OUTPUT_FACTOR} times log_limit")

    def count_report(self, size: int) -> None:
        self._reported += size
        if self._reported > (most := REPORTS_FACTOR * self._plan.log_bytes):
            raise Exceeded(f"it reported over {in_words(most)}, which is {REPORTS_FACTOR} times log_limit")

    def check_memory(self, processes: ProcessTree) -> None:
        limit = self._plan.memory_bytes
        if limit is not None and sys.platform == "linux" and (used := processes.uses_more_than(limit)):
            raise Exceeded(f"it used {in_words(used)} of memory, and its tenant declares {in_words(limit)}")

    def check_files(self, *, now: bool = False) -> None:
        """Files over the limit are the caller's to `remove`."""
        started = time.monotonic()
        if started < self._files_due and not now:
            return
        size, limit = folder_bytes(*self._folders), self._plan.checkpoint_bytes
        self._files_due = started + (time.monotonic() - started) / MEASURING_SHARE
        if limit is not None and size > limit:
            raise FilesExceeded(f"its checkpoint took {in_words(size)}, and checkpoint_limit is {in_words(limit)}")
        if limit is None and size:
            self._check_share_of_disk(size + folder_bytes(Path(self._plan.steps_dir)))

    def _check_share_of_disk(self, size: int) -> None:
        """A small checkpoint is not to blame for a disk that others have filled."""
        with suppress(OSError):
            disk = shutil.disk_usage(Path(self._plan.checkpoint_dir).parent)
            if disk.free < LARGE_SHARE * size and size > LARGE_SHARE * disk.total:
                raise FilesExceeded(f"its checkpoint took {in_words(size)}, and all but filled the disk")

    def remove(self) -> None:
        for folder in (self._plan.checkpoint_dir, self._plan.steps_dir):
            shutil.rmtree(folder, ignore_errors=True)


class FilesExceeded(Exceeded):
    pass


def folder_bytes(*roots: Path) -> int:
    """Links are not followed, and a file with several names counts once."""
    sizes = {}
    for folder, _, names in (step for root in roots if not root.is_symlink() for step in os.walk(root)):
        for name in names:
            with suppress(OSError):  # A running script replaces files as we go.
                status = Path(folder, name).lstat()
                sizes[status.st_ino] = status.st_size
    return sum(sizes.values())


def in_words(size: float) -> str:
    unit, scale = ("GB", 1e9) if size >= 1e9 else ("MB", 1e6) if size >= 1e6 else ("kB", 1e3)
    return f"{size / scale:.3g} {unit}"
