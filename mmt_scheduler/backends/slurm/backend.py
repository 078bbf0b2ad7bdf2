"""The Syne Tune backend."""

import os
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.base import Config, Recovery
from mmt_scheduler.backends.folder_backend import FolderBackend
from mmt_scheduler.backends.local.devices import VISIBLE_DEVICES
from mmt_scheduler.backends.program_backend import EntryPoints
from mmt_scheduler.backends.slurm import commands
from mmt_scheduler.backends.slurm.allocation import Allocation, SlurmRun
from mmt_scheduler.backends.slurm.fleet import BOOT, Fleet
from mmt_scheduler.backends.slurm.request import BatchScript, Options, Request
from mmt_scheduler.checks import check_number
from mmt_scheduler.launch import shipping
from mmt_scheduler.launch.environment import users_environment, with_defaults
from mmt_scheduler.launch.plan import LOG_BYTES, Plan
from mmt_scheduler.launch.program import FilePath, Program
from mmt_scheduler.launch.reports import TIMESTAMP
from mmt_scheduler.pool.tenant import Tenant

RUN_FILE = ".slurm-run"  # in a trial's folder: the id of its latest run
CHECK_SECONDS = 3.0


class SlurmBackend(FolderBackend[SlurmRun]):
    """Runs trial after trial in the allocations that Slurm grants. The nodes must see this machine's files.

    Args:
        partition, account, qos, time, constraint, gpu_type: As ``sbatch`` takes them; they are the defaults for each
            ``Tenant.backend_options``.
        setup: Lines of shell that each job begins with, such as ``module load cuda``.
        sbatch: Further options for each job, such as ``--reservation=ours``.
        python: The interpreter on the nodes; by default, this one.
        idle_seconds: How long an allocation is kept without a run.
        orphan_seconds: How long a job goes on without a controller, and a run is waited for without a sign of its job.
        poll_seconds: The time between two calls of ``squeue`` while nothing happens.

    The others are as for ``LocalBackend``.
    """

    def __init__(
        self,
        entry_point: EntryPoints,
        *,
        partition: str | None = None,
        account: str | None = None,
        qos: str | None = None,
        time: str | int | None = None,
        constraint: str | None = None,
        gpu_type: str | None = None,
        setup: Sequence[str] = (),
        sbatch: Sequence[str] = (),
        python: FilePath = sys.executable,
        idle_seconds: float = 60.0,
        orphan_seconds: float = 300.0,
        poll_seconds: float = 30.0,
        tenant_attr: str = "tenant",
        env: Mapping[str, str] | None = None,
        grace_seconds: float = 2.0,
        log_limit: int = LOG_BYTES,
        checkpoint_limit: int | None = None,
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
        check_number("idle_seconds", idle_seconds, at_least=0)
        check_number("poll_seconds", poll_seconds, above=0)
        self.python = os.fspath(python) if isinstance(python, os.PathLike) else python
        self.idle_seconds, self.poll_seconds = idle_seconds, poll_seconds
        self._defaults = Options().overlaid(vars(Options(partition, account, qos, time, constraint, gpu_type)))
        self._script = BatchScript(self.python, setup, sbatch, orphan_seconds)
        self._tried: set[Request] = set()
        self._started: Fleet | None = None

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Adopts the earlier controller's jobs, queued ones too, and the runs that they still have."""
        recovery = super().recover(configs, interrupted)
        allocations = list(Allocation.left_in(self._jobs_folder))
        runs = [(allocation, *self._catch_up(allocation)) for allocation in allocations]
        if allocations:
            self._fleet.adopt(allocations)
        for allocation, run, is_current in runs:
            if run is None:
                continue
            trial_id = run.plan.trial_id
            if is_current and trial_id in interrupted:
                recovery.reports[trial_id] = reports = [one for batch in iter(run.read, []) for one in batch]
                self._busy_since[trial_id] = run.busy_since
                if allocation.run is run and not run.is_stopping and not allocation.is_dismissed:
                    run.idle_since = run.idle_since and (reports[-1][TIMESTAMP] if reports else run.busy_since)
                    recovery.adopted.add(trial_id)
                    self._runs[trial_id], self._trial_dict[trial_id].status = run, Status.in_progress
                    continue
            run.stop(at_once=True)
        return recovery

    def preview(self, tenant: Tenant, config: Config) -> str:
        """The batch script, and what its job would be sent first."""
        request, folder = Request.of(tenant, self._defaults), self._jobs_folder
        first_run = "".join(f"#   {line}\n" for line in super().preview(tenant, config).splitlines())
        script = self._script.text(folder / "mmt-ID", request, folder / "runtime-ID" / BOOT)
        return f"{script}# It runs trial after trial, such as:\n{first_run}"

    def is_passed_over(self, tenant: Tenant) -> bool:
        return self._fleet.is_passed_over(Request.of(tenant, self._defaults))

    def stop_all(self) -> None:
        """Also gives back every job."""
        with ExitStack() as afterwards:
            afterwards.callback(self._close)
            super().stop_all()

    @property
    def _jobs_folder(self) -> Path:
        return self.local_path / "slurm"

    @property
    def _fleet(self) -> Fleet:
        if self._started is None:
            commands.check_installed()
            times = {name: getattr(self, name) for name in ("idle_seconds", "poll_seconds", "grace_seconds")}
            self._started = Fleet(self._jobs_folder, self._script, **times)
        return self._started

    def _close(self) -> None:
        fleet, self._started = self._started, None
        if fleet is not None:
            fleet.close()

    def _check_needs(self, tenant: Tenant, program: Program) -> None:
        request = Request.of(tenant, self._defaults)
        commands.check_installed()
        if request not in self._tried:
            commands.try_out(self._script.flags("mmt-check", request), CHECK_SECONDS)
            self._tried.add(request)

    def _has_room(self, tenant: Tenant) -> bool:
        return True  # A run that waits is what makes a job be submitted.

    def _start_run(self, trial_id: int, config: Config) -> None:
        folder, fleet = self._folder(trial_id), self._fleet
        log = folder.begin_run(config)
        plan, program, tenant = self._plan(trial_id, config)
        request = Request.of(tenant, self._defaults)
        plan.checkpoint_dir, plan.steps_dir = str(folder.checkpoints), str(folder.steps)
        plan.cwd, plan.fallback_path = plan.cwd or str(Path.cwd()), [str(fleet.runtime / shipping.RUNTIME)]
        plan.env = with_defaults(plan.env, request.cpus, users_environment())
        if tenant is not None and tenant.gpus == 0:  # Not every cluster hides the devices that a job did not ask for.
            plan.env[VISIBLE_DEVICES] = ""
        if program.pickle is not None:
            plan.target = str(program.pickle.save_in(self._jobs_folder / "functions"))
            plan.cloudpickle = str(fleet.runtime / shipping.VENDOR / "cloudpickle")
        self._runs[trial_id] = run = SlurmRun(plan, log, self._news, folder.path, request)
        (folder.path / RUN_FILE).write_text(run.id)
        fleet.enqueue(run)

    def _release(self, run: SlurmRun) -> None:
        """An allocation is free as soon as its agent says so."""

    def _catch_up(self, allocation: Allocation) -> tuple[SlurmRun | None, bool]:
        """Read all of a job's mail. Returns its latest run, and whether that is its trial's latest too."""
        sent, run, is_current = allocation.sent(), None, False
        if start := next((message for message in reversed(sent) if "plan" in message), None):
            plan = Plan(**start["plan"])
            folder = self._folder(plan.trial_id)
            with suppress(OSError):
                is_current = (folder.path / RUN_FILE).read_text() == start["run"]
            run = SlurmRun(plan, folder.report_log(emptied=is_current), self._news, folder.path, allocation.request)
            run.id, run.idle_since, run.busy_since = start["run"], None, start["time"]
            allocation.follow(run)
            if not is_current:
                run.end(Status.stopped, "its trial has had another run")
            for message in (message for message in sent if message.get("run") == run.id):
                run.recall(message)
        while allocation.exchange_mail():
            pass
        return run, is_current

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_started": None}
