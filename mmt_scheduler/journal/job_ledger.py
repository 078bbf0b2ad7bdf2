"""A pool's cloud jobs, on disk: for the next controller to adopt, and for `mmt status`, which has no cloud SDK."""

import json
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass
class JobRecord:
    name: str
    trial_id: int
    tenant: str
    checkpoints: str  # a URI
    billed_seconds: int = 0
    is_dismissed: bool = False  # Its run was paused or stopped.
    is_settled: bool = False  # It has ended, and will cost no more.
    # Of its checkpoint: "open" while it runs, "ended", and once S3 has been asked "whole" or "stale". Empty if unknown.
    upload: str = ""
    region: str | None = None
    profile: str | None = None
    resource_attr: str | None = None
    end: float | None = None  # where its run ends by itself


class JobLedger:
    """A line for each change. A job's last line counts."""

    def __init__(self, trials_directory: Path) -> None:
        self.folder, self._path = trials_directory, trials_directory / "jobs.jsonl"

    def write(self, record: JobRecord) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(vars(record)))  # The newline goes first, to close a line cut by a crash.
            file.flush()
            os.fsync(file.fileno())

    def read(self) -> list[JobRecord]:
        """Oldest job first."""
        records = {}
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else []:
            with suppress(ValueError, TypeError):
                record = JobRecord(**json.loads(line))
                records[record.name] = record
        return list(records.values())


def billed_by_tenant(records: Iterable[JobRecord]) -> dict[str, int]:
    seconds: Counter[str] = Counter()
    for record in records:
        seconds[record.tenant] += record.billed_seconds
    return dict(seconds)
