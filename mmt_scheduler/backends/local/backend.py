"""The Syne Tune backend."""

import importlib.util
import logging
import os
import shutil
import site
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mmt_scheduler.backends.base import Config
from mmt_scheduler.backends.folder_backend import FolderBackend
from mmt_scheduler.backends.local import sandboxing
from mmt_scheduler.backends.local.devices import permitted_devices
from mmt_scheduler.backends.local.machine import Machine
from mmt_scheduler.backends.local.supervision import LocalRun, Supervision
from mmt_scheduler.backends.program_backend import EntryPoints
from mmt_scheduler.checks import check_flag, require
from mmt_scheduler.launch.environment import inherited_locally
from mmt_scheduler.launch.plan import LOG_BYTES, Plan
from mmt_scheduler.launch.program import FilePath, Program
from mmt_scheduler.launch.supervisor.processes import end_orphans
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)


class LocalBackend(FolderBackend[LocalRun]):
    """Runs each trial in a process of its own on this machine.

    Args:
        entry_point: One script or function for all trials, or a mapping from tenant name to that or to a `Tenant`. The
            mapping is consulted at every start, so ``scheduler.tenants`` also serves tenants added later.
        tenant_attr: The configuration key that names the tenant.
        python: The interpreter for tenants that name none; by default, this one.
        env: Variables to add to the runs' environment.
        gpus: The devices to hand out, by index or UUID; by default, all that ``CUDA_VISIBLE_DEVICES`` permits.
        grace_seconds: How long a paused or stopped run has between SIGTERM and SIGKILL.
        log_limit: The bytes that each of a trial's two logs keeps.
        checkpoint_limit: The bytes that one trial's checkpoint may take.
        sandbox: Show a trial only its own code and folder, the system, and the folders in ``data``.
        delete_checkpoints: Delete a trial's checkpoints when it is stopped, and all of them when tuning ends.
        pass_args_as_json: Pass a script ``--st_config_json_filename`` in place of an argument for each value.
    """

    def __init__(
        self,
        entry_point: EntryPoints,
        *,
        tenant_attr: str = "tenant",
        python: FilePath = sys.executable,
        env: Mapping[str, str] | None = None,
        gpus: Sequence[int | str] | None = None,
        grace_seconds: float = 2.0,
        log_limit: int = LOG_BYTES,
        checkpoint_limit: int | None = None,
        sandbox: bool = False,
        data: Sequence[FilePath] = (),
        delete_checkpoints: bool = False,
        pass_args_as_json: bool = False,
    ) -> None:
        super().__init__(
            entry_point,
            tenant_attr=tenant_attr,
            env=env,
            grace_seconds=grace_seconds,
            log_limit=log_limit,
            checkpoint_limit=checkpoint_limit,
            delete_checkpoints=delete_checkpoints,
            pass_args_as_json=pass_args_as_json,
        )
        _executable("python", python)
        check_flag("sandbox", sandbox)
        self.python, self.sandbox, self.data = python, sandbox, sandboxing.checked_data(data)
        require(sandbox or not data, "data", data, "it lists what a sandbox shows, so it needs sandbox = true")
        if sandbox:
            sandboxing.check_available()
        self._machine = Machine(permitted_devices(gpus, {**os.environ, **self.env}))
        self._supervision: Supervision | None = None

    def preview(self, tenant: Tenant, config: Config) -> str:
        self.check(tenant)
        return super().preview(tenant, config)

    def stop_all(self) -> None:
        """Also ends the supervisor and its templates."""
        with ExitStack() as afterwards:
            afterwards.callback(shutil.rmtree, self._pickles, ignore_errors=True)
            if self._supervision is not None:
                afterwards.callback(self._supervision.close)
            self._supervision = None
            super().stop_all()

    @property
    def _pickles(self) -> Path:
        return self.local_path / "functions"

    def _end_orphans(self, trial_ids: Collection[int]) -> None:
        end_orphans(self.local_path, [self._folder(trial_id).stdout for trial_id in trial_ids], self.grace_seconds)

    def _check_needs(self, tenant: Tenant, program: Program) -> None:
        self._machine.check(tenant)
        if program.python is not None:
            _executable("python", program.python)
        elif program.function_name is not None and self.python == sys.executable:
            _check_module(program, {**self.env, **(program.env or {})})
        if self.sandbox:
            sandboxing.view_of(program, self.data, self.local_path)
        if tenant.backend_options and tenant.name not in self._checked:
            advice = "python, env and cwd are keys of the tenant itself"
            logger.warning(
                "Tenant %r: the local backend ignores backend_options %s; %s.",
                tenant.name,
                [*tenant.backend_options],
                advice,
            )

    def _has_room(self, tenant: Tenant) -> bool:
        return self._machine.has_room(tenant)

    def _start_run(self, trial_id: int, config: Config) -> None:
        folder = self._folder(trial_id)
        log = folder.begin_run(config)
        plan, program, tenant = self._plan(trial_id, config)
        plan.checkpoint_dir, plan.steps_dir = str(folder.checkpoints), str(folder.steps)
        self._place(plan, program)
        if program.script is not None and not self.sandbox:
            plan.config_file = str(folder.config)
        if self._supervision is None or self._supervision.is_gone:
            self._supervision = Supervision(self.local_path)
        lease = self._machine.acquire(tenant)
        plan.env |= lease.env
        self._runs[trial_id] = run = LocalRun(plan, log, self._news, lease)
        self._supervision.start(run, folder.path)

    def _place(self, plan: Plan, program: Program) -> None:
        plan.python = _executable("python", plan.python or self.python)
        plan.inherited_env = inherited_locally(is_sandboxed=self.sandbox)
        plan.cwd = plan.cwd or str((program.folder or "/tmp") if self.sandbox else Path.cwd())
        plan.sandbox = sandboxing.view_of(program, self.data, self.local_path) if self.sandbox else None
        if plan.sandbox is not None and plan.python == sys.executable:  # Its packages may lie outside its own folder.
            plan.sandbox["readable"] += [folder for folder in sys.path if folder.endswith("-packages")]
            plan.inherited_env["PYTHONUSERBASE"] = site.getuserbase()
        if program.pickle is not None:
            plan.target = str(program.pickle.save_in(self._pickles))
            if plan.sandbox is not None:
                plan.sandbox["readable"] += [plan.target, str(plan.cloudpickle)]

    def _release(self, run: LocalRun) -> None:
        lease, run.lease = run.lease, None
        if lease is not None:
            self._machine.release(lease)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_machine": Machine(self._machine.devices), "_supervision": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"sandbox": False, "data": [], "_supervision": None} | state)  # An old one lacks these.


def _executable(name: str, program: Any) -> str:
    """Its absolute path, since a run may start in another folder."""
    found = shutil.which(program) if isinstance(program, str | os.PathLike) else None
    require(found is not None, name, program, "it must be an executable")
    return str(Path(str(found)).absolute())


def _check_module(program: Program, env: Mapping[str, str]) -> None:
    top = str(program.function_name).partition(":")[0].partition(".")[0]
    is_found = program.folder is not None or "PYTHONPATH" in env or top in sys.modules or importlib.util.find_spec(top)
    rule = f"there is no such module in {Path(program.cwd or '.').absolute()}, or among the installed packages"
    require(bool(is_found), "entry_point", program.function_name, rule)
