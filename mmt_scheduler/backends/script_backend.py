"""What backends share whose trials are scripts, with logs and checkpoints in folders on this machine."""

import copy
import logging
import shutil
import signal
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.base import Config, Poll, Recovery, Report
from mmt_scheduler.backends.report_log import ReportLog
from mmt_scheduler.backends.roster import EntryPoint
from mmt_scheduler.backends.roster_backend import RosterBackend
from mmt_scheduler.backends.trial_folder import TrialFolder
from mmt_scheduler.checks import check_number, require
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)

KILLED_FROM_OUTSIDE = {-signal.SIGKILL, -signal.SIGTERM, -signal.SIGHUP}


class Run(Protocol):
    log: ReportLog

    def exit_code(self) -> int | None: ...


R = TypeVar("R", bound=Run)


class ScriptBackend(RosterBackend, Generic[R]):
    """A subclass says whether a tenant's needs are met, and how runs start and end."""

    def __init__(
        self,
        entry_point: EntryPoint,
        tenant_attr: str,
        env: Mapping[str, str] | None,
        grace_seconds: float,
        delete_checkpoints: bool,
        pass_args_as_json: bool,
    ) -> None:
        super().__init__(entry_point, tenant_attr, delete_checkpoints, pass_args_as_json)
        check_number("grace_seconds", grace_seconds, at_least=0)
        self.env = checked_env("env", env)
        self.grace_seconds = grace_seconds
        self._runs: dict[int, R] = {}
        self._stopped_logs: dict[int, ReportLog] = {}
        self._start_errors: dict[int, str] = {}

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Adopts nothing, since only a process's parent learns how it ended."""
        recovery = super().recover(configs, interrupted)
        self._end_orphans(configs)
        recovery.reports.update({trial_id: self._folder(trial_id).latest_reports() for trial_id in interrupted})
        return recovery

    def check(self, tenant: Tenant) -> None:
        try:
            self._check_needs(tenant, self._roster.script(tenant.name, tenant))
        except ValueError as error:
            raise ValueError(f"Tenant {tenant.name!r}: {error}") from None
        self._roster.met[tenant.name] = tenant

    def has_room(self, tenant: Tenant) -> bool:
        self._roster.met[tenant.name] = tenant
        return self._has_room(tenant)

    def trial_path(self, trial_id: int) -> Path:
        """The directory with the trial's ``config.json``, ``std.out``, ``std.err`` and ``checkpoints``."""
        return self.local_path / str(trial_id)

    def log_location(self, trial_id: int) -> str:
        return str(self._folder(trial_id).stderr)

    def checkpoint_trial_path(self, trial_id: int) -> Path:
        return self._folder(trial_id).checkpoints

    def checkpoint_bytes(self, trial_id: int) -> int:
        return self._folder(trial_id).checkpoint_bytes()

    def copy_checkpoint(self, src_trial_id: int, tgt_trial_id: int) -> None:
        source = self.checkpoint_trial_path(src_trial_id)
        if source.exists():
            shutil.copytree(source, self.checkpoint_trial_path(tgt_trial_id), dirs_exist_ok=True)

    def delete_checkpoint(self, trial_id: int) -> None:
        shutil.rmtree(self.checkpoint_trial_path(trial_id), ignore_errors=True)

    def stdout(self, trial_id: int) -> list[str]:
        return _lines(self._folder(trial_id).stdout)

    def stderr(self, trial_id: int) -> list[str]:
        lines = _lines(self._folder(trial_id).stderr)
        return [*lines, self._start_errors[trial_id]] if trial_id in self._start_errors else lines

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        return self._deliver({trial_id: self._poll(trial_id) for trial_id in trial_ids})

    def stop_all(self) -> None:
        self._free(list(self._runs.values()))  # Includes a run whose start or pause was interrupted half-way.
        self._stopped_logs = {trial_id: run.log for trial_id, run in self._runs.items()}
        self._runs.clear()
        super().stop_all()

    def last_reports(self, trial_id: int) -> list[Report]:
        return self._stopped_logs.pop(trial_id).read_all() if trial_id in self._stopped_logs else []

    def _check_needs(self, tenant: Tenant, script: Path) -> None:
        raise NotImplementedError

    def _has_room(self, tenant: Tenant) -> bool:
        raise NotImplementedError

    def _start_run(self, trial_id: int, config: Config) -> None:
        """Put the new run into ``_runs``, or raise an OSError or a ValueError."""
        raise NotImplementedError

    def _free(self, runs: Collection[R]) -> None:
        """End the runs together, and give back what they held. A run may be freed twice."""
        raise NotImplementedError

    def _end_orphans(self, trial_ids: Collection[int]) -> None:
        """End what an earlier controller left running, if anything can be."""

    def _folder(self, trial_id: int) -> TrialFolder:
        return TrialFolder(self.trial_path(trial_id))

    def _schedule(self, trial_id: int, config: Config) -> None:
        self._start_errors.pop(trial_id, None)
        try:
            self._start_run(trial_id, config)
        except (OSError, ValueError) as error:
            # A missing script or a full disk must not end the others' tuning: the next poll fails this trial alone.
            self._end_run(trial_id)
            self._log_start_error(trial_id, f"Trial {trial_id} could not start: {error}\n")

    def _log_start_error(self, trial_id: int, message: str) -> None:
        try:
            with self._folder(trial_id).stderr.open("a", encoding="utf-8", errors="replace") as stderr:
                stderr.write(message)
        except OSError:
            logger.warning(message.rstrip())
            self._start_errors[trial_id] = message

    def _poll(self, trial_id: int) -> list[Report]:
        """Bring the trial's status up to date, and return its new reports."""
        if not self._is_running(trial_id):
            return []
        trial, run = self._trial_dict[trial_id], self._runs.get(trial_id)
        if run is None:  # It never started.
            trial.status = Status.failed
            return []
        exit_code = run.exit_code()
        if exit_code is None:
            return run.log.read()

        if exit_code in KILLED_FROM_OUTSIDE:
            run.log.seal()  # What its children say from now on is no one's result.
        self._free([run])
        run.log.seal()
        reports = run.log.read()
        # A bad end waits for a poll without reports, or the Tuner could both pause the trial and fail it.
        if run.log.is_exhausted and (exit_code == 0 or not reports):
            trial.status = _final_status(exit_code)
            del self._runs[trial_id]
        return reports

    def _end_run(self, trial_id: int) -> None:
        if trial_id in self._runs:
            self._free([self._runs[trial_id]])
            del self._runs[trial_id]

    def __getstate__(self) -> dict[str, Any]:
        """The processes stay with this object, so in a copy the trials that were running are stopped."""
        trials = {trial_id: copy.copy(trial) for trial_id, trial in self._trial_dict.items()}
        for trial in trials.values():
            if trial.status == Status.in_progress:
                trial.status = Status.stopped
        return {**vars(self), "_runs": {}, "_trial_dict": trials}


def checked_env(name: str, env: Mapping[str, str] | None) -> dict[str, str]:
    env = {} if env is None else env
    is_text = isinstance(env, Mapping) and all(isinstance(text, str) for pair in env.items() for text in pair)
    require(is_text, name, env, "it must map strings to strings")
    return dict(env)


def _final_status(exit_code: int) -> str:
    if exit_code in KILLED_FROM_OUTSIDE:
        return Status.stopped
    return Status.completed if exit_code == 0 else Status.failed


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True) if path.is_file() else []
