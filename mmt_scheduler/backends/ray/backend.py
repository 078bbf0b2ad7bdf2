"""The Syne Tune backend."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.base import Config, Poll
from mmt_scheduler.backends.folder_backend import FolderBackend
from mmt_scheduler.backends.local.devices import VISIBLE_DEVICES
from mmt_scheduler.backends.program_backend import EntryPoints
from mmt_scheduler.backends.ray.fleet import Fleet, Resources, fits
from mmt_scheduler.backends.ray.needs import Options, check_resources, resources_for
from mmt_scheduler.backends.ray.remote_run import RemoteRun
from mmt_scheduler.checks import check_flag, check_text, require
from mmt_scheduler.launch.plan import LOG_BYTES
from mmt_scheduler.launch.program import Program
from mmt_scheduler.launch.shipping import Code
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)


class RayBackend(FolderBackend[RemoteRun]):
    """Runs each trial on a node of a Ray cluster, and keeps its logs and checkpoints on this machine.

    Args:
        address: The cluster to join, as ``"host:port"`` or ``"auto"``. By default a Ray is started on this machine,
            unless the program has called ``ray.init``.
        autoscale: Whether the cluster adds nodes on demand; by default that is told from the nodes that it has.
        python: The interpreter on the nodes, for tenants that name none; by default, the one that runs Ray there.

    The others are as for ``LocalBackend``.
    """

    def __init__(
        self,
        entry_point: EntryPoints,
        *,
        address: str | None = None,
        autoscale: bool | None = None,
        tenant_attr: str = "tenant",
        python: str | None = None,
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
        if address is not None:
            check_text("address", address)
            host, _, port = address.rpartition(":")
            is_direct = address == "auto" or (bool(host) and "/" not in host and port.isdecimal())
            require(is_direct, "address", address, "it must be 'auto' or the head's 'host:port', not a URL")
        if python is not None:
            check_text("python", python)
        if autoscale is not None:
            check_flag("autoscale", autoscale)
        self.address, self.autoscale = address, autoscale
        self.python = python
        self._connected: Fleet | None = None
        self._packed: dict[tuple[Any, ...], Code] = {}

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        self._fleet.survey()
        self._start_waiting()
        return super().fetch_status_results(trial_ids)

    def is_passed_over(self, tenant: Tenant) -> bool:
        if not self._fleet.has_idle_workers():
            return False
        resources = self._resources(tenant)
        return any(run.is_waiting and run.resources == resources for run in self._runs.values())

    def stop_all(self) -> None:
        """Also gives back the workers, and ends a Ray that was started for them. The next use connects again."""
        with ExitStack() as afterwards:
            afterwards.callback(self._disconnect)
            super().stop_all()

    @property
    def _fleet(self) -> Fleet:
        if self._connected is None:
            self._connected = Fleet(self.address, self.autoscale)
        return self._connected

    def _disconnect(self) -> None:
        fleet, self._connected, self._packed = self._connected, None, {}
        if fleet is not None:
            fleet.close()

    def _check_needs(self, tenant: Tenant, program: Program) -> None:
        self._code(program, Options.of(tenant))
        resources = self._resources(tenant)
        if not self._fleet.can_grow:
            check_resources(resources, self._fleet.nodes())
        elif tenant.gpus is None and "GPU" not in resources and tenant.name not in self._checked:
            logger.warning("Tenant %r gets no GPU while the cluster has none. Set its gpus, if only to 0.", tenant.name)

    def _resources(self, tenant: Tenant | None) -> Resources:
        self._fleet.survey()
        return resources_for(tenant, self._fleet.has_had_gpus)

    def _has_room(self, tenant: Tenant) -> bool:
        """In a cluster that can grow, a run that waits is what makes it do so."""
        return self._fleet.has_room(self._resources(tenant)) or self._fleet.can_grow

    def _schedule(self, trial_id: int, config: Config) -> None:
        self._fleet.survey()  # A cluster that cannot be reached is no fault of this trial's, so that error is raised.
        super()._schedule(trial_id, config)

    def _start_run(self, trial_id: int, config: Config) -> None:
        folder = self._folder(trial_id)
        log = folder.begin_run(config)
        plan, program, tenant = self._plan(trial_id, config)
        options, resources = Options.of(tenant), self._resources(tenant)
        if not self._fleet.can_grow:
            check_resources(resources, self._fleet.nodes())
        hidden_gpus = {} if "GPU" in resources else {VISIBLE_DEVICES: ""}  # Ray would leave all of them visible.
        plan.env |= {**options.env, **(program.env or {}), **hidden_gpus}
        plan.python = plan.python or options.python or self.python
        code = self._code(program, options)
        self._runs[trial_id] = RemoteRun(code.adapted(plan), log, self._news, code, resources, folder)
        self._start_waiting()

    def _code(self, program: Program, options: Options) -> Code:
        key = (program.folder, program.cwd, program.script, id(program.pickle), options.source_dir, *options.exclude)
        if key not in self._packed:
            code = Code(program, self.local_path, options.source_dir, options.exclude)
            _ = code.archive  # Edits from now on do not reach the nodes.
            self._packed[key] = code
        return self._packed[key]

    def _start_waiting(self) -> None:
        """Oldest first. One that only lacks room holds back those of its kind, or small runs would keep it out."""
        held_back = []
        for run in self._runs.values():
            if not run.is_waiting or run.resources.keys() in held_back:
                continue
            if member := self._fleet.acquire(run.resources, run.code.version):
                run.start(member)
            elif any(fits(run.resources, node) for node in self._fleet.nodes()):
                held_back.append(run.resources.keys())
        self._fleet.ask_for([run.resources for run in self._runs.values() if run.is_waiting])

    def _release(self, run: RemoteRun) -> None:
        member, run.member = run.member, None
        if member is None:
            return
        if run.status == Status.failed:  # The next run takes the folder afresh, in case it has been mended.
            self._packed = {key: code for key, code in self._packed.items() if code is not run.code}
        if run.ended_cleanly:
            self._fleet.release(member)
        elif run.status == Status.stopped and member.has_answered:
            self._fleet.write_off(member)
        else:
            self._fleet.dismiss(member)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_connected": None, "_packed": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"autoscale": None} | state)  # An old one lacks it.
