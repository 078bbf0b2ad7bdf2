"""The Syne Tune backend."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mmt_scheduler.backends.arguments import to_arguments
from mmt_scheduler.backends.base import Config, Poll
from mmt_scheduler.backends.devices import VISIBLE_DEVICES
from mmt_scheduler.backends.ray.fleet import Fleet
from mmt_scheduler.backends.ray.needs import Options, check_resources, resources_for
from mmt_scheduler.backends.ray.remote_run import LOST, Job, RemoteRun
from mmt_scheduler.backends.ray.shipping import Code, pack
from mmt_scheduler.backends.roster import EntryPoint
from mmt_scheduler.backends.script_backend import ScriptBackend
from mmt_scheduler.checks import check_text, require
from mmt_scheduler.pool.tenant import Tenant


class RayBackend(ScriptBackend[RemoteRun]):
    """Runs each trial's script on a node of a Ray cluster, and keeps its logs and checkpoints on this machine.

    Args:
        entry_point: One script for all trials, or a mapping from tenant name to script, such as ``scheduler.tenants``.
        address: The cluster to join, as ``"host:port"`` or ``"auto"``. By default a Ray is started on this machine,
            unless the program has called ``ray.init``.
        tenant_attr: The configuration key that names the tenant.
        python: The interpreter on the nodes that runs the scripts; by default, the one that runs Ray there.
        env: Variables to add to the scripts' environment.
        grace_seconds: How long a paused or stopped run has between SIGTERM and SIGKILL.
        delete_checkpoints: Delete a trial's checkpoints when it is stopped, and all of them when tuning ends.
        pass_args_as_json: Pass ``--st_config_json_filename`` in place of an argument for each value.
    """

    def __init__(
        self,
        entry_point: EntryPoint,
        *,
        address: str | None = None,
        tenant_attr: str = "tenant",
        python: str | None = None,
        env: Mapping[str, str] | None = None,
        grace_seconds: float = 2.0,
        delete_checkpoints: bool = False,
        pass_args_as_json: bool = False,
    ) -> None:
        super().__init__(entry_point, tenant_attr, env, grace_seconds, delete_checkpoints, pass_args_as_json)
        if address is not None:
            check_text("address", address)
            host, _, port = address.rpartition(":")
            is_direct = address == "auto" or (bool(host) and "/" not in host and port.isdecimal())
            require(is_direct, "address", address, "it must be 'auto' or the head's 'host:port', not a URL")
        if python is not None:
            check_text("python", python)
        self.address = address
        self.python = python
        self._connected: Fleet | None = None
        self._packed: dict[tuple[Any, ...], Code] = {}

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        self._fleet.survey()
        self._start_waiting()
        return super().fetch_status_results(trial_ids)

    def stop_all(self) -> None:
        """Also gives back the workers, and ends a Ray that was started for them. The next use connects again."""
        with ExitStack() as afterwards:
            afterwards.callback(self._disconnect)
            super().stop_all()

    @property
    def _fleet(self) -> Fleet:
        if self._connected is None:
            self._connected = Fleet(self.address, self.grace_seconds)
        return self._connected

    def _disconnect(self) -> None:
        fleet, self._connected, self._packed = self._connected, None, {}
        if fleet is not None:
            fleet.close()

    def _check_needs(self, tenant: Tenant, script: Path) -> None:
        self._code(script, Options.of(tenant))
        nodes = self._fleet.nodes()
        check_resources(resources_for(tenant, nodes), nodes)

    def _has_room(self, tenant: Tenant) -> bool:
        return self._fleet.has_room(resources_for(tenant, self._fleet.nodes()))

    def _schedule(self, trial_id: int, config: Config) -> None:
        self._fleet.survey()  # A cluster that cannot be reached is no fault of this trial's, so that error is raised.
        super()._schedule(trial_id, config)

    def _start_run(self, trial_id: int, config: Config) -> None:
        folder = self._folder(trial_id)
        log = folder.begin_run(config)
        name = config.get(self.tenant_attr)
        tenant = self._roster.tenant(name)
        options, nodes = Options.of(tenant), self._fleet.nodes()
        resources = resources_for(tenant, nodes)
        check_resources(resources, nodes)
        hidden_gpus = {} if "GPU" in resources else {VISIBLE_DEVICES: ""}  # Ray would leave all of them visible.
        job = Job(
            code=self._code(self._roster.script(name, tenant), options),
            python=options.python or self.python,
            arguments=[] if self.pass_args_as_json else to_arguments(config),
            env={**self.env, **options.env, **hidden_gpus},
            config=folder.config.read_bytes() if self.pass_args_as_json else None,
            resources=resources,
        )
        self._runs[trial_id] = RemoteRun(job, folder, log)
        self._start_waiting()

    def _code(self, script: Path, options: Options) -> Code:
        key = (script, options.source_dir, *options.exclude)
        if key not in self._packed:
            try:
                self._packed[key] = pack(script, options, self.local_path)
            except OSError as error:
                raise ValueError(f"entry_point={str(script)!r} cannot be packed with its folder: {error}") from None
        return self._packed[key]

    def _start_waiting(self) -> None:
        """The stock Tuner does not ask whether there is room, so its runs may have to wait for some."""
        for run in self._runs.values():
            if run.is_waiting and (member := self._fleet.acquire(run.job.resources)):
                run.start(member)

    def _free(self, runs: Collection[RemoteRun]) -> None:
        placed = [(run, run.member) for run in runs if run.member is not None]
        for run, member in placed:
            if member.has_answered:
                run.ask_to_stop()
            else:  # It may be queued behind another job for ever.
                self._fleet.dismiss(member)
        for run, member in placed:
            run.wait()
            run.member = None
            if run.ended_cleanly:
                self._fleet.release(member)
            elif run.exit_code() == LOST and member.has_answered:
                self._fleet.write_off(member)
            else:
                self._fleet.dismiss(member)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_connected": None, "_packed": {}}
