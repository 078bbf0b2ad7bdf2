"""Reading ``syne_tune.Reporter``'s lines out of a log that is still being written."""

import logging
from collections import deque
from pathlib import Path

from mmt_scheduler.launch.reports import Report, Scanner, parse

logger = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
CHUNKS_PER_READ = 8
REPORTS_PER_READ = 1_000


class ReportLog:
    """The reports in a file from ``start`` on: by default its present end, as what it holds is an earlier run's."""

    def __init__(self, path: Path, start: int | None = None) -> None:
        self._path = path
        self.start = self._offset = self._size() if start is None else start
        self._end: int | None = None
        self._scanner = Scanner()
        self._is_at_end = False
        self._unparsed: deque[bytes] = deque()
        self._has_warned = False

    @property
    def is_exhausted(self) -> bool:
        """Whether it is sealed and all of it has been read."""
        return self._is_at_end and not self._unparsed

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
        self._is_at_end = self._end is not None and not chunk  # The file may have shrunk.
        self._unparsed.extend(self._scanner.feed(b"\n" if self._is_at_end else chunk))
        return bool(chunk)

    def _parse(self, text: bytes) -> Report | None:
        report = parse(text)
        if report is None and not self._has_warned:
            logger.warning("Skipping reports in %s that are not valid JSON, such as %.80r", self._path, text)
            self._has_warned = True
        return report
