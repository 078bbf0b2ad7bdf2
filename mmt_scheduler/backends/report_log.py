"""Reading ``syne_tune.Reporter``'s lines out of a log that is still being written."""

import json
import logging
import time
from collections import deque
from pathlib import Path

from syne_tune.constants import ST_METRIC_TAG, ST_WORKER_TIMESTAMP

from mmt_scheduler.backends.base import Report

logger = logging.getLogger(__name__)

TAG = f"[{ST_METRIC_TAG}]: ".encode()
CHUNK_BYTES = 1 << 20  # Reporter refuses reports over 50 kB, so one chunk always holds a whole report.
CHUNKS_PER_READ = 8
REPORTS_PER_READ = 1_000


class ReportLog:
    """The reports in a file from ``start`` on: by default its present end, as what it holds is an earlier run's."""

    def __init__(self, path: Path, start: int | None = None) -> None:
        self._path = path
        self.start = self._offset = self._size() if start is None else start
        self._end: int | None = None
        self._unfinished_line = b""
        self._unparsed: deque[bytes] = deque()
        self._has_warned = False

    @property
    def is_exhausted(self) -> bool:
        """Whether it is sealed and all of it has been read."""
        return self._offset == self._end and not self._unparsed and not self._unfinished_line

    def seal(self) -> None:
        """Ignore whatever is written from now on. The last line then needs no newline."""
        if self._end is None:
            self._end = max(self._size(), self._offset)

    def read(self) -> list[Report]:
        """The next reports. The work is bounded, so that a flood delays only the run that causes it."""
        for _ in range(CHUNKS_PER_READ):
            if len(self._unparsed) >= REPORTS_PER_READ or not self._read_chunk():
                break
        batch = [self._unparsed.popleft() for _ in range(min(len(self._unparsed), REPORTS_PER_READ))]
        return [report for report in map(self._parse, batch) if report is not None]

    def read_all(self) -> list[Report]:
        self.seal()
        reports = []
        while not self.is_exhausted:
            reports += self.read()
        return reports

    def _size(self) -> int:
        try:
            return self._path.stat().st_size
        except OSError:
            return 0

    def _read_chunk(self) -> bool:
        """Returns whether there was anything to read."""
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                chunk = file.read(CHUNK_BYTES if self._end is None else min(CHUNK_BYTES, self._end - self._offset))
        except OSError:  # A script may remove its own log.
            chunk = b""
        self._offset += len(chunk)
        text = self._unfinished_line + chunk
        if self._end is not None and not chunk:
            self._end = self._offset  # The file may have shrunk.
            text += b"\n"
        lines, _, rest = text.rpartition(b"\n")
        # A progress bar can draw one endless line. Only its end can still turn into a report.
        self._unfinished_line = rest[-CHUNK_BYTES:]
        self._unparsed.extend(tagged.partition(b"\n")[0] for tagged in lines.split(TAG + b"{")[1:])
        return bool(chunk)

    def _parse(self, tagged: bytes) -> Report | None:
        text = "{" + tagged.decode(errors="replace")
        try:
            report, _ = json.JSONDecoder().raw_decode(text)
        except (ValueError, RecursionError):
            if not self._has_warned:
                logger.warning("Skipping reports in %s that are not valid JSON, such as %.80r", self._path, text)
            self._has_warned = True
            return None
        if not isinstance(report.get(ST_WORKER_TIMESTAMP), int | float):
            report[ST_WORKER_TIMESTAMP] = time.time()
        return report
