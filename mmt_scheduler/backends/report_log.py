"""Reading ``syne_tune.Reporter``'s lines out of a log that is still being written."""

import json
import logging
import time
from contextlib import suppress
from pathlib import Path

from syne_tune.constants import ST_METRIC_TAG, ST_WORKER_TIMESTAMP

from mmt_scheduler.backends.base import Report

logger = logging.getLogger(__name__)

TAG = f"[{ST_METRIC_TAG}]: ".encode()
CHUNK_BYTES = 1 << 20  # Reporter refuses reports over 50 kB, so one chunk always holds a whole report.


class ReportLog:
    """The reports appended to a file from now on. Whatever it holds already is an earlier run's."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = path.stat().st_size if path.exists() else 0
        self._unfinished_line = b""

    def read(self, *, final: bool = False) -> list[Report]:
        """The reports since the last call. ``final`` says the writer is gone, so the last line needs no newline."""
        reports = []
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            size = self._path.stat().st_size  # Fixed now, or a fast writer could keep us here for ever.
            file.seek(self._offset)
            while self._offset < size and (chunk := file.read(CHUNK_BYTES)):
                self._offset += len(chunk)
                lines, _, rest = (self._unfinished_line + chunk).rpartition(b"\n")
                # A progress bar can draw one endless line. Only its end can still turn into a report.
                self._unfinished_line = rest[-CHUNK_BYTES:]
                reports += self._parse(lines)
        if final:
            reports += self._parse(self._unfinished_line)
            self._unfinished_line = b""
        return reports

    def _parse(self, lines: bytes) -> list[Report]:
        reports = []
        for tagged in lines.split(TAG + b"{")[1:]:
            text = "{" + tagged.partition(b"\n")[0].decode(errors="replace")
            try:
                report, _ = json.JSONDecoder().raw_decode(text)
            except (ValueError, RecursionError):
                logger.warning("Skipping a report in %s that is not valid JSON: %.80r", self._path, text)
                continue
            if not isinstance(report.get(ST_WORKER_TIMESTAMP), int | float):
                report[ST_WORKER_TIMESTAMP] = time.time()
            reports.append(report)
        return reports
