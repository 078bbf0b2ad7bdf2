"""Trials as subprocesses on this machine."""

import copy
import os
import shutil
import sys
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from syne_tune.backend.trial_status import Status
from syne_tune.constants import ST_CHECKPOINT_DIR, ST_CONFIG_JSON_FNAME_ARG
from syne_tune.util import dump_json_with_numpy, experiment_path

from mmt_scheduler.backends.arguments import to_arguments
from mmt_scheduler.backends.base import Backend, Config, Poll, Report, check_seconds
from mmt_scheduler.backends.process_tree import ProcessTree
from mmt_scheduler.backends.report_log import ReportLog
from mmt_scheduler.pool.tenant import Tenant

Script = str | os.PathLike[str]


@dataclass
class _Run:
    processes: ProcessTree
    log: ReportLog


class LocalBackend(Backend):
    """Runs each trial's script in a subprocess.

    Args:
        entry_point: One script for all trials, or a mapping from tenant name to script. The mapping is
            consulted at every start, so ``scheduler.tenants`` also serves tenants added later.
        tenant_attr: The configuration key that names the tenant.
        python: The interpreter that runs the scripts; by default, this one.
        env: Variables to add to the scripts' environment.
        grace_seconds: How long a paused or stopped run has between SIGTERM and SIGKILL.
        delete_checkpoints: Delete a trial's checkpoints when it is stopped, and all of them when tuning ends.
        pass_args_as_json: Pass ``--st_config_json_filename`` in place of an argument for each value.
    """

    def __init__(
        self,
        entry_point: Script | Mapping[str, Script | Tenant],
        *,
        tenant_attr: str = "tenant",
        python: Script = sys.executable,
        env: Mapping[str, str] | None = None,
        grace_seconds: float = 2.0,
        delete_checkpoints: bool = False,
        pass_args_as_json: bool = False,
    ) -> None:
        super().__init__(delete_checkpoints=delete_checkpoints, pass_args_as_json=pass_args_as_json)
        check_seconds("grace_seconds", grace_seconds)
        if shutil.which(python) is None:
            raise ValueError(f"python must be an executable, got {python!r}")
        self.env = dict(env or {})
        if not all(isinstance(text, str) for pair in self.env.items() for text in pair):
            raise ValueError(f"env must map strings to strings, got {env!r}")
        self.set_entrypoint(entry_point)
        self.tenant_attr = tenant_attr
        self.python = python
        self.grace_seconds = grace_seconds
        self.local_path: Path = experiment_path(uuid.uuid4().hex)  # A Tuner replaces this through set_path.
        self._runs: dict[int, _Run] = {}

    def set_entrypoint(self, entry_point: Script | Mapping[str, Script | Tenant]) -> None:
        self.entry_point: Path | Mapping[str, Script | Tenant]
        if isinstance(entry_point, Mapping):
            for tenant, script in entry_point.items():
                _existing_script(f"entry_point[{tenant!r}]", script)
            self.entry_point = entry_point
        else:
            self.entry_point = _existing_script("entry_point", entry_point)

    def entrypoint_path(self) -> Path:
        """The script, or a stand-in if there are several: the Tuner names the experiment after it."""
        return self.entry_point if isinstance(self.entry_point, Path) else Path("pool")

    def set_path(self, results_root: str | None = None, tuner_name: str | None = None) -> None:
        if results_root is not None:
            self.local_path = Path(results_root).absolute()

    def trial_path(self, trial_id: int) -> Path:
        """The directory with the trial's ``config.json``, ``std.out``, ``std.err`` and ``checkpoints``."""
        return self.local_path / str(trial_id)

    def checkpoint_trial_path(self, trial_id: int) -> Path:
        return self.trial_path(trial_id) / "checkpoints"

    def copy_checkpoint(self, src_trial_id: int, tgt_trial_id: int) -> None:
        source = self.checkpoint_trial_path(src_trial_id)
        if source.exists():
            shutil.copytree(source, self.checkpoint_trial_path(tgt_trial_id), dirs_exist_ok=True)

    def delete_checkpoint(self, trial_id: int) -> None:
        shutil.rmtree(self.checkpoint_trial_path(trial_id), ignore_errors=True)

    def stdout(self, trial_id: int) -> list[str]:
        return _lines(self.trial_path(trial_id) / "std.out")

    def stderr(self, trial_id: int) -> list[str]:
        return _lines(self.trial_path(trial_id) / "std.err")

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        return self._deliver({trial_id: self._poll(trial_id) for trial_id in trial_ids})

    def _schedule(self, trial_id: int, config: Config) -> None:
        directory = self.trial_path(trial_id)
        directory.mkdir(parents=True, exist_ok=True)
        dump_json_with_numpy(config, directory / "config.json")
        log = ReportLog(directory / "std.out")
        try:
            processes = ProcessTree(
                self._command(trial_id, config),
                env={**os.environ, **self.env},
                stdout=directory / "std.out",
                stderr=directory / "std.err",
            )
        except (OSError, ValueError) as error:
            # One tenant's missing script must not end the others' tuning: the next poll fails this trial alone.
            with (directory / "std.err").open("a", encoding="utf-8") as stderr:
                print(f"Trial {trial_id} could not start: {error}", file=stderr)
        else:
            self._runs[trial_id] = _Run(processes, log)

    def _command(self, trial_id: int, config: Config) -> list[str]:
        if self.pass_args_as_json:
            values: Config = {ST_CONFIG_JSON_FNAME_ARG: self.trial_path(trial_id) / "config.json"}
        else:
            values = config
        arguments = to_arguments({**values, ST_CHECKPOINT_DIR: self.checkpoint_trial_path(trial_id)})
        return [os.fspath(self.python), str(self._script(config)), *arguments]

    def _script(self, config: Config) -> Path:
        if isinstance(self.entry_point, Path):
            return self.entry_point
        tenant = config.get(self.tenant_attr)
        if tenant is None or tenant not in self.entry_point:
            raise ValueError(
                f"entry_point has no script for {self.tenant_attr}={tenant!r}, only for {list(self.entry_point)}"
            )
        return _existing_script(f"entry_point[{tenant!r}]", self.entry_point[tenant])

    def _poll(self, trial_id: int) -> list[Report]:
        """Bring the trial's status up to date, and return its new reports."""
        if not self._is_running(trial_id):
            return []
        trial, run = self._trial_dict[trial_id], self._runs.get(trial_id)
        if run is None:  # It crashed, or never started.
            trial.status = Status.failed
            return []
        exit_code = run.processes.exit_code()
        if exit_code is None:
            return run.log.read()

        run.processes.end(self.grace_seconds)  # The script may have left children behind.
        reports = run.log.read(final=True)
        del self._runs[trial_id]
        if exit_code == 0:
            trial.status = Status.completed
        elif not reports:
            # A crash waits for a poll without reports, or the Tuner could both pause the trial and fail it.
            trial.status = Status.failed
        return reports

    def _end_run(self, trial_id: int) -> None:
        if trial_id in self._runs:
            self._runs[trial_id].processes.end(self.grace_seconds)
            del self._runs[trial_id]

    def stop_all(self) -> None:
        for trial_id in list(self._runs):  # Includes a run whose start or pause was interrupted half-way.
            self._end_run(trial_id)
        super().stop_all()

    def __getstate__(self) -> dict[str, Any]:
        """The processes stay with this object, so in a copy the trials that were running are stopped."""
        trials = {trial_id: copy.copy(trial) for trial_id, trial in self._trial_dict.items()}
        for trial in trials.values():
            if trial.status == Status.in_progress:
                trial.status = Status.stopped
        return {**vars(self), "_runs": {}, "_trial_dict": trials}


def _existing_script(name: str, script: Script | Tenant | None) -> Path:
    script = script.entry_point if isinstance(script, Tenant) else script
    if not isinstance(script, str | os.PathLike) or not Path(script).is_file():
        raise ValueError(f"{name} must be the path of an existing script, got {script!r}")
    return Path(script).absolute()


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True) if path.exists() else []
