"""Reports as lines of text, in the form that `syne_tune.Reporter` prints."""

from __future__ import annotations

import json
import time
from typing import Any, Dict

TAG = b"[tune-metric]: "
TIMESTAMP, WORKER_TIME, WORKER_ITER = "st_worker_timestamp", "st_worker_time", "st_worker_iter"
# With these, rank 0 says how many turns it has taken, or -1 at its end; and another rank, which turn it waits for.
PASSED, FOLLOWS = "st_passed", "st_follows"
MAX_REPORT_BYTES = 1 << 20

Report = Dict[str, Any]

_OPENING = TAG + b"{"


def as_line(report: Report) -> bytes:
    return TAG + json.dumps(report).encode() + b"\n"


def parse(text: bytes) -> Report | None:
    """The report that the text begins with, or None if it is not valid JSON."""
    try:
        report, _ = json.JSONDecoder().raw_decode(text.decode(errors="replace"))
    except (ValueError, RecursionError):
        return None
    if not isinstance(report, dict):
        return None
    if not isinstance(report.get(TIMESTAMP), (int, float)):
        report[TIMESTAMP] = time.time()
    return report


class Scanner:
    """Finds the text of reports in output, wherever that was cut into pieces."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, output: bytes) -> list[bytes]:
        lines, _, rest = (self._unfinished + output).rpartition(b"\n")
        # A progress bar can draw one endless line. Only its end can still turn into a report.
        opening = rest.find(_OPENING, -MAX_REPORT_BYTES)
        self._unfinished = rest[opening:] if opening >= 0 else rest[-len(TAG) :]
        return [b"{" + tagged.partition(b"\n")[0] for tagged in lines.split(_OPENING)[1:]]
