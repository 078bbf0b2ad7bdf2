"""Trials as subprocesses on this machine."""

import os
import shutil
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from syne_tune.constants import ST_CHECKPOINT_DIR, ST_CONFIG_JSON_FNAME_ARG

from mmt_scheduler.backends.arguments import to_arguments
from mmt_scheduler.backends.base import Config
from mmt_scheduler.backends.devices import permitted_devices
from mmt_scheduler.backends.machine import Lease, Machine
from mmt_scheduler.backends.process_tree import ProcessTree, end_orphans, end_trees
from mmt_scheduler.backends.report_log import ReportLog
from mmt_scheduler.backends.roster import EntryPoint, Script
from mmt_scheduler.backends.script_backend import ScriptBackend
from mmt_scheduler.checks import require
from mmt_scheduler.pool.tenant import Tenant


@dataclass
class _Run:
    processes: ProcessTree
    log: ReportLog
    lease: Lease | None  # None once the processes have been ended; the log may take more polls to read.

    def exit_code(self) -> int | None:
        return self.processes.exit_code()


class LocalBackend(ScriptBackend[_Run]):
    """Runs each trial's script in a subprocess.

    Args:
        entry_point: One script for all trials, or a mapping from tenant name to script. The mapping is
            consulted at every start, so ``scheduler.tenants`` also serves tenants added later.
        tenant_attr: The configuration key that names the tenant.
        python: The interpreter that runs the scripts; by default, this one.
        env: Variables to add to the scripts' environment.
        gpus: The devices to hand out, by index or UUID; by default, all that ``CUDA_VISIBLE_DEVICES`` permits.
        grace_seconds: How long a paused or stopped run has between SIGTERM and SIGKILL.
        delete_checkpoints: Delete a trial's checkpoints when it is stopped, and all of them when tuning ends.
        pass_args_as_json: Pass ``--st_config_json_filename`` in place of an argument for each value.
    """

    def __init__(
        self,
        entry_point: EntryPoint,
        *,
        tenant_attr: str = "tenant",
        python: Script = sys.executable,
        env: Mapping[str, str] | None = None,
        gpus: Sequence[int | str] | None = None,
        grace_seconds: float = 2.0,
        delete_checkpoints: bool = False,
        pass_args_as_json: bool = False,
    ) -> None:
        super().__init__(entry_point, tenant_attr, env, grace_seconds, delete_checkpoints, pass_args_as_json)
        is_executable = isinstance(python, str | os.PathLike) and shutil.which(python) is not None
        require(is_executable, "python", python, "it must be an executable")
        self.python = python
        self._machine = Machine(permitted_devices(gpus, {**os.environ, **self.env}))

    def _end_orphans(self, trial_ids: Collection[int]) -> None:
        end_orphans(self.local_path, [self._folder(trial_id).stdout for trial_id in trial_ids], self.grace_seconds)

    def _check_needs(self, tenant: Tenant, script: Path) -> None:
        self._machine.check(tenant)

    def _has_room(self, tenant: Tenant) -> bool:
        return self._machine.has_room(tenant)

    def _start_run(self, trial_id: int, config: Config) -> None:
        folder = self._folder(trial_id)
        log = folder.begin_run(config)
        name = config.get(self.tenant_attr)
        tenant = self._roster.tenant(name)
        values = {ST_CONFIG_JSON_FNAME_ARG: folder.config} if self.pass_args_as_json else config
        arguments = to_arguments({**values, ST_CHECKPOINT_DIR: folder.checkpoints})
        command = [os.fspath(self.python), str(self._roster.script(name, tenant)), *arguments]
        lease = self._machine.acquire(tenant)
        run = self._runs[trial_id] = _Run(ProcessTree(self.local_path), log, lease)
        env = {**os.environ, **self.env, **lease.env}
        run.processes.start(command, env=env, stdout=folder.stdout, stderr=folder.stderr)

    def _free(self, runs: Collection[_Run]) -> None:
        """End the runs' processes together, and only then give back what they held."""
        end_trees([run.processes for run in runs if run.lease is not None], self.grace_seconds)
        for run in runs:
            lease, run.lease = run.lease, None
            if lease is not None and run.processes.is_gone:
                self._machine.release(lease)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_machine": Machine(self._machine.devices)}
