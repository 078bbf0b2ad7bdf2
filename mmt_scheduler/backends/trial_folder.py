"""One trial's files on this machine."""

import os
from contextlib import suppress
from pathlib import Path

from syne_tune.util import dump_json_with_numpy

from mmt_scheduler.backends.base import Config, Report
from mmt_scheduler.backends.report_log import ReportLog


class TrialFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "config.json"
        self.stdout = path / "std.out"
        self.stderr = path / "std.err"
        self.checkpoints = path / "checkpoints"
        self._run_offset = path / ".run_offset"  # Where in std.out the latest run begins.

    def begin_run(self, config: Config) -> ReportLog:
        self.path.mkdir(parents=True, exist_ok=True)
        dump_json_with_numpy(config, self.config)
        log = ReportLog(self.stdout)
        draft = self._run_offset.with_suffix(".new")
        draft.write_text(str(log.start))
        draft.replace(self._run_offset)
        return log

    def latest_reports(self) -> list[Report]:
        try:
            start = int(self._run_offset.read_text())
        except (OSError, ValueError):  # No run got as far as starting.
            return []
        return ReportLog(self.stdout, start).read_all()

    def checkpoint_bytes(self) -> int:
        if self.checkpoints.is_symlink():
            return 0
        total = 0
        for folder, _, names in os.walk(self.checkpoints):
            for name in names:
                with suppress(OSError):  # A running script replaces files as we go.
                    total += Path(folder, name).lstat().st_size
        return total
