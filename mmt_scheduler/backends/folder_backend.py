"""What backends share whose runs have a supervisor, and their logs and checkpoints in folders on this machine."""

import copy
import logging
import shutil
import tempfile
import threading
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.base import Config, Outcome, Poll, Recovery, Report
from mmt_scheduler.backends.program_backend import EntryPoints, ProgramBackend
from mmt_scheduler.backends.supervised_run import SupervisedRun
from mmt_scheduler.backends.upgrade import is_old, upgraded_folders
from mmt_scheduler.checks import check_count, check_number
from mmt_scheduler.launch.environment import checked_env, users_environment, with_defaults
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.program import Program
from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)

R = TypeVar("R", bound=SupervisedRun)
SMALLEST_LOG = 10_000


class FolderBackend(ProgramBackend, Generic[R]):
    """A subclass says whether a tenant's needs are met, and where runs start."""

    def __init__(
        self,
        entry_point: EntryPoints,
        *,
        tenant_attr: str,
        env: Mapping[str, str] | None,
        grace_seconds: float,
        log_limit: int,
        checkpoint_limit: int | None,
        delete_checkpoints: bool,
        pass_args_as_json: bool,
    ) -> None:
        super().__init__(entry_point, tenant_attr, delete_checkpoints, pass_args_as_json)
        check_number("grace_seconds", grace_seconds, at_least=0)
        check_count("log_limit", log_limit, at_least=SMALLEST_LOG)
        if checkpoint_limit is not None:
            check_count("checkpoint_limit", checkpoint_limit, at_least=0)
        self.env = checked_env("env", env)
        self.grace_seconds, self.log_limit, self.checkpoint_limit = grace_seconds, log_limit, checkpoint_limit
        self._runs: dict[int, R] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._busy_since: dict[int, float | None] = {}  # of runs that are over
        self._stopped_logs: dict[int, ReportLog] = {}
        self._start_errors: dict[int, str] = {}
        self._news = threading.Event()

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Adopts nothing, since a supervisor ends its runs when its controller dies."""
        recovery = super().recover(configs, interrupted)
        self._end_orphans(configs)
        self._set_aside_unknown(len(configs))
        recovery.reports.update({trial_id: self._folder(trial_id).latest_reports() for trial_id in interrupted})
        return recovery

    def log_location(self, trial_id: int) -> str:
        return str(self._folder(trial_id).stderr)

    def checkpoint_trial_path(self, trial_id: int) -> Path:
        return self._folder(trial_id).checkpoints

    def checkpoint_bytes(self, trial_id: int) -> int:
        return self._folder(trial_id).checkpoint_bytes()

    def copy_checkpoint(self, src_trial_id: int, tgt_trial_id: int) -> None:
        source, target = self._folder(src_trial_id), self._folder(tgt_trial_id)
        for old, new in ((source.checkpoints, target.checkpoints), (source.steps, target.steps)):
            if old.exists():
                shutil.copytree(old, new, symlinks=True, dirs_exist_ok=True)

    def delete_checkpoint(self, trial_id: int) -> None:
        for path in (self._folder(trial_id).steps, self._folder(trial_id).checkpoints):
            shutil.rmtree(path, ignore_errors=True)

    def stdout(self, trial_id: int) -> list[str]:
        return _lines(self._folder(trial_id).stdout)

    def stderr(self, trial_id: int) -> list[str]:
        lines = _lines(self._folder(trial_id).stderr)
        return [*lines, self._start_errors[trial_id]] if trial_id in self._start_errors else lines

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        self._news.clear()
        for trial_id in trial_ids:
            self.proceed(trial_id)  # The stock Tuner has had its say on the last poll's reports.
        return self._deliver({trial_id: self._poll(trial_id) for trial_id in trial_ids})

    def wait(self, seconds: float) -> None:
        self._news.wait(seconds)

    def proceed(self, trial_id: int) -> None:
        if trial_id in self._runs:
            self._runs[trial_id].proceed()

    def idle_since(self, trial_id: int) -> float | None:
        return self._runs[trial_id].idle_since if trial_id in self._runs else self.outcome(trial_id).time

    def busy_since(self, trial_id: int) -> float | None:
        return self._runs[trial_id].busy_since if trial_id in self._runs else self._busy_since.get(trial_id)

    def wind_down(self, trial_id: int) -> bool:
        if trial_id in self._runs:
            self._runs[trial_id].stop(at_once=True)
        return trial_id not in self._runs or self._runs[trial_id].outcome is not None

    def outcome(self, trial_id: int) -> Outcome:
        return self._outcomes.get(trial_id, Outcome())

    def stop_all(self) -> None:
        self._free(list(self._runs.values()), at_once=True)  # Includes one whose start or pause was interrupted.
        self._stopped_logs = {trial_id: run.log for trial_id, run in self._runs.items()}
        for trial_id in list(self._runs):
            self._forget(trial_id)
        super().stop_all()

    def last_reports(self, trial_id: int) -> list[Report]:
        return self._stopped_logs.pop(trial_id).read_all() if trial_id in self._stopped_logs else []

    def _start_run(self, trial_id: int, config: Config) -> None:
        """Put the new run into ``_runs``, or raise an OSError or a ValueError."""
        raise NotImplementedError

    def _release(self, run: R) -> None:
        """Give back what a run held, now that it is over. It may be called twice."""
        raise NotImplementedError

    def _end_orphans(self, trial_ids: Collection[int]) -> None:
        """End what an earlier controller left running, if anything can be."""

    def _plan(self, trial_id: int, config: Config) -> tuple[Plan, Program, Tenant | None]:
        plan, program, tenant = super()._plan(trial_id, config)
        plan.grace_seconds, plan.log_bytes, plan.checkpoint_bytes = (
            self.grace_seconds,
            self.log_limit,
            self.checkpoint_limit,
        )
        plan.env = with_defaults(
            {**self.env, **(program.env or {})}, tenant.cpus if tenant else None, users_environment()
        )
        return plan, program, tenant

    def _set_aside_unknown(self, count: int) -> None:
        """After a power cut, a salvage or a restored backup, the journal may lack trials that have folders."""
        unknown = [path for path in self.local_path.glob("*") if path.name.isdecimal() and int(path.name) >= count]
        if unknown:
            aside = Path(tempfile.mkdtemp(prefix="unknown-", dir=self.local_path))
            for path in unknown:
                path.rename(aside / path.name)
            logger.warning("The journal knows nothing of %d trials' folders, which are now in %s", len(unknown), aside)

    def _schedule(self, trial_id: int, config: Config) -> None:
        self._start_errors.pop(trial_id, None)
        self._outcomes.pop(trial_id, None)
        try:
            self._start_run(trial_id, config)
        except (OSError, ValueError) as error:
            # A missing script or a full disk must not end the others' tuning: the next poll fails this trial alone.
            self._end_run(trial_id)
            self._outcomes[trial_id] = Outcome(f"it could not start: {error}")
            self._log_start_error(trial_id, f"Trial {trial_id} could not start: {error}\n")
            self._news.set()

    def _log_start_error(self, trial_id: int, message: str) -> None:
        try:
            self.trial_path(trial_id).mkdir(parents=True, exist_ok=True)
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
        if (outcome := run.outcome) is None:
            return run.read()
        self._release(run)
        run.log.seal()
        reports = run.read()
        # A bad end waits for a poll without reports, or the Tuner could both pause the trial and fail it.
        if run.log.is_exhausted and (run.status == Status.completed or not reports):
            trial.status, self._outcomes[trial_id], self._busy_since[trial_id] = run.status, outcome, run.busy_since
            self._forget(trial_id)
        else:
            self._news.set()
        return reports

    def _end_run(self, trial_id: int) -> None:
        if trial_id in self._runs:
            self._free([self._runs[trial_id]], at_once=False)
            self._forget(trial_id)

    def _forget(self, trial_id: int) -> None:
        del self._runs[trial_id]
        self._folder(trial_id).end_run()

    def _free(self, runs: Collection[R], *, at_once: bool) -> None:
        """End the runs together, and only then give back what they held."""
        for run in runs:
            run.stop(at_once=at_once)
        for run in runs:
            run.wait()
            self._release(run)

    def __getstate__(self) -> dict[str, Any]:
        """The processes stay with this object, so in a copy the trials that were running are stopped."""
        trials = {trial_id: copy.copy(trial) for trial_id, trial in self._trial_dict.items()}
        for trial in trials.values():
            if trial.status == Status.in_progress:
                trial.status = Status.stopped
        return {**vars(self), "_runs": {}, "_trial_dict": trials, "_news": None, "_programs": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgraded_folders(state) if is_old(state) else state, _news=threading.Event())


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True) if path.is_file() else []
