"""One trial's files on this machine."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from syne_tune.util import dump_json_with_numpy

from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.launch.reports import MAX_REPORT_BYTES, Report
from mmt_scheduler.launch.supervisor.limits import folder_bytes
from mmt_scheduler.launch.supervisor.sinks import REPORTS, SPARE, SPARE_BYTES, STDERR, STDOUT
from mmt_scheduler.launch.training.steps import INDEX


class Saved(NamedTuple):
    copy: str | None  # a folder among the steps, or None for the checkpoint folder itself
    step: float  # that it holds


class TrialFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "config.json"
        self.stdout = path / STDOUT
        self.stderr = path / STDERR
        self.checkpoints = path / "checkpoints"
        self.steps = path / "steps"
        self._reports = path / REPORTS  # the latest run's

    def begin_run(self, config: Mapping[str, Any]) -> ReportLog:
        self.path.mkdir(parents=True, exist_ok=True)
        reports = self.report_log(emptied=True)
        self.config.write_text(json.dumps(config, default=_storable))
        for log in (self.stdout, self.stderr):
            log.touch()
        (self.path / SPARE).write_bytes(bytes(SPARE_BYTES))
        return reports

    def end_run(self) -> None:
        with suppress(OSError):
            (self.path / SPARE).unlink()

    def report_log(self, *, emptied: bool) -> ReportLog:
        """For the reports from now on."""
        if emptied:
            self._reports.write_bytes(b"")
        return ReportLog(self._reports)

    def latest_reports(self) -> list[Report]:
        if self._reports.exists():
            return ReportLog(self._reports, 0).read_all()
        try:  # With journal format 1 they were only in the output, from this place on.
            start = int((self.path / ".run_offset").read_text())
        except (OSError, ValueError):  # No run got as far as starting.
            return []
        return ReportLog(self.stdout, start).read_all()

    def checkpoint_bytes(self) -> int:
        copies = [path for path in self.steps.glob("*") if path.name.isdecimal()]
        return folder_bytes(self.checkpoints, *copies)

    def holding(self, copy: str | None) -> Path | None:
        """The folder of a copy, or with None the checkpoint folder, if there is anything in it."""
        path = self.checkpoints if copy is None else self.steps / copy
        with suppress(OSError):
            if not (copy and path.is_symlink()) and any(path.iterdir()):
                return path
        return None

    def saved(self, best_step: float, last_step: float) -> Saved:
        """The checkpoint nearest to the trial's best step. The training code may have written anything in the index."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            with os.fdopen(os.open(self.steps / INDEX, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
                index = json.loads(file.read(2 * MAX_REPORT_BYTES))
            for entry in filter(None, (index["best"], index["last"])):
                copy, step = entry["copy"], entry["step"]
                is_wanted = step == best_step or (entry is index["last"] and step >= last_step)
                is_there = step >= last_step if copy is None else str.isdecimal(copy)
                if is_wanted and is_there and not entry.get("is_empty"):
                    return Saved(copy, float(entry["saved"]))
        return Saved(None, last_step)


def _storable(value: Any) -> Any:
    try:
        return json.loads(dump_json_with_numpy(value))
    except (TypeError, ValueError):  # A function's configuration may hold any object.
        return str(value)
