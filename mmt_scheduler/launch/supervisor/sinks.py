"""Where a run's output and reports go."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Protocol

STDOUT, STDERR, REPORTS = "std.out", "std.err", "reports.log"
SPARE, SPARE_BYTES = "reports.spare", 32_000  # room that a run keeps for its reports, should the disk fill
CUT = b"\n[... output is left out here, to keep this log within its limit ...]\n"


class Sink(Protocol):
    def write(self, stream: str, data: bytes) -> None:
        """Raises OSError only for `REPORTS`, which must not be lost. The call is then repeated."""


class FolderSink:
    """A file for each stream. A log that would pass its limit keeps its first and its last quarter of that."""

    def __init__(self, folder: Path, log_bytes: int) -> None:
        self._folder, self._log_bytes = folder, log_bytes

    def write(self, stream: str, data: bytes) -> None:
        if stream == REPORTS:
            try:
                self._append_whole(data)
            except OSError:
                (self._folder / SPARE).unlink(missing_ok=True)
                self._append_whole(data)
            return
        with suppress(OSError), (self._folder / stream).open("a+b") as log:  # A full disk costs only output.
            size, kept = log.tell(), self._log_bytes // 4
            if size + len(data) > self._log_bytes:
                log.write(data[: max(kept - size, 0)])
                log.seek(max(size - kept, 0))
                data = CUT + (log.read(min(size, kept)) + data)[-kept:]
                log.truncate(kept)
            log.write(data)

    def _append_whole(self, data: bytes) -> None:
        with (self._folder / REPORTS).open("ab", buffering=0) as file:
            size = file.tell()
            if file.write(data) != len(data):
                os.ftruncate(file.fileno(), size)
                raise OSError("the disk is full")
