"""What all backends share that run tenants' programs, wherever they run them."""

import dataclasses
import os
import shlex
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from syne_tune.util import experiment_path

from mmt_scheduler.backends.base import Backend, Config
from mmt_scheduler.checks import check_flag, check_text, refusal, require
from mmt_scheduler.launch.plan import CHECKPOINT_DIR, CONFIG_FILE, PYTHON, Plan
from mmt_scheduler.launch.program import EntryPoint, Program
from mmt_scheduler.launch.trial_folder import TrialFolder
from mmt_scheduler.pool.methods import describe_method
from mmt_scheduler.pool.run_config import RunConfig
from mmt_scheduler.pool.tenant import Tenant

EntryPoints = EntryPoint | Mapping[str, EntryPoint | Tenant]

RULES_THAT_JUDGE_AT_RUNGS = ("adaptive", "halving", "hypertune", "dyhpo", "none")


class ProgramBackend(Backend):
    lets_runs_finish = True

    def __init__(
        self, entry_point: EntryPoints, tenant_attr: str, delete_checkpoints: bool, pass_args_as_json: bool
    ) -> None:
        super().__init__(delete_checkpoints=delete_checkpoints, pass_args_as_json=pass_args_as_json)
        check_text("tenant_attr", tenant_attr)
        check_flag("delete_checkpoints", delete_checkpoints)
        check_flag("pass_args_as_json", pass_args_as_json)
        self.tenant_attr = tenant_attr
        self.local_path: Path = experiment_path(uuid.uuid4().hex)  # A Tuner replaces this through set_path.
        self._checked: dict[str, Tenant] = {}  # for when nothing else knows the tenant
        self.set_entrypoint(entry_point)

    def set_entrypoint(self, entry_point: EntryPoints) -> None:
        self._programs: dict[tuple[Any, ...], Program] = {}  # kept, so that a function is pickled once
        if isinstance(entry_point, Mapping):
            self._entry_point: EntryPoints = entry_point
            for name, listed in entry_point.items():
                tenant = listed if isinstance(listed, Tenant) else None
                if tenant is None or (tenant.program.script is not None or not tenant.program.is_given):
                    self.program(name, tenant)
        else:
            self._entry_point = entry_point
            self._entry_point = self.program(None, None).script or entry_point

    def entrypoint_path(self) -> Path:
        """The script, or a stand-in if there are several: the Tuner names the experiment after it."""
        return self._entry_point if isinstance(self._entry_point, Path) else Path("pool")

    def set_path(self, results_root: str | None = None, tuner_name: str | None = None) -> None:
        if results_root is not None:
            self.local_path = Path(results_root).absolute()

    def check(self, tenant: Tenant) -> None:
        try:
            self._check_needs(tenant, self.program(tenant.name, tenant))
        except (OSError, ValueError) as error:
            raise ValueError(f"Tenant {tenant.name!r}: {error}") from None
        self._checked[tenant.name] = tenant

    def has_room(self, tenant: Tenant) -> bool:
        self._checked[tenant.name] = tenant
        return self._has_room(tenant)

    def trial_path(self, trial_id: int) -> Path:
        """The directory with the trial's files on this machine."""
        return self.local_path / str(trial_id)

    def preview(self, tenant: Tenant, config: Config) -> str:
        """What a trial would start, for people to read. It creates and calls nothing."""
        plan = self._plan(self.new_trial_id(), config)[0]
        python = plan.python or str(getattr(self, "python", None) or "python")
        if plan.kind == "function":
            return f"{plan.target}({ ({key: value for key, value in config.items() if key != self.tenant_attr}) })"
        line = [python, plan.target, *plan.arguments] if plan.kind == "script" else plan.arguments
        for token, text in (
            (PYTHON, python),
            (CHECKPOINT_DIR, "TRIAL/checkpoints"),
            (CONFIG_FILE, "TRIAL/config.json"),
        ):
            line = [word.replace(token, text) for word in line]
        return shlex.join(line)

    def program(self, name: Any, tenant: Tenant | None) -> Program:
        """The tenant's own, unless this backend was given an entry point for it."""
        argument = "entry_point"
        listed: Any = self._entry_point
        if isinstance(listed, Mapping):
            if tenant is None and name not in listed:
                raise refusal(self.tenant_attr, name, f"entry_point has no script for it, only for {list(listed)}")
            argument, listed = f"entry_point[{name!r}]", listed.get(name, tenant)
        if tenant is not None and isinstance(listed, Tenant):
            program = tenant.program
        else:
            key = (id(listed) if callable(listed) else str(listed), tenant)
            if key not in self._programs:
                given = Program() if tenant is None else tenant.program
                rule = 'it must be the path of an existing script, a function, or "module:function"'
                require(callable(listed) or isinstance(listed, str | os.PathLike), argument, listed, rule)
                self._programs[key] = dataclasses.replace(given, entry_point=listed, command=None)
            program = self._programs[key]
        program.check_files(argument)
        return program

    def _check_needs(self, tenant: Tenant, program: Program) -> None:
        raise NotImplementedError

    def _has_room(self, tenant: Tenant) -> bool:
        raise NotImplementedError

    def _folder(self, trial_id: int) -> TrialFolder:
        return TrialFolder(self.trial_path(trial_id))

    def _tenant(self, config: Config) -> Tenant | None:
        name = config.get(self.tenant_attr, "")
        listed = self._entry_point.get(name) if isinstance(self._entry_point, Mapping) else None
        if isinstance(listed, Tenant):
            return listed
        return config.tenant if isinstance(config, RunConfig) else self._checked.get(name)

    def _plan(self, trial_id: int, config: Config) -> tuple[Plan, Program, Tenant | None]:
        """The part of a run's plan that does not depend on where it runs."""
        tenant = self._tenant(config)
        program = self.program(config.get(self.tenant_attr, tenant and tenant.name), tenant)
        listed = () if tenant is None else tenant.config_space
        plan = program.plan(config, listed, self.tenant_attr, as_json=self.pass_args_as_json)
        plan.trial_id, plan.tenant, plan.rungs = trial_id, str(config.get(self.tenant_attr, "")), None
        if tenant is not None:
            plan.metric, plan.sign, plan.resource_attr = tenant.first_metric, tenant.sign, tenant.resource_attr
            plan.memory_bytes = None if tenant.memory is None else tenant.memory * 1e9
            plan.end = tenant.levels and float(config.get(tenant.max_resource_attr or "", tenant.levels[-1]))  # type: ignore[assignment]
            if (
                tenant.levels is None
                or describe_method("rule", tenant.methods.rule)["kind"] in RULES_THAT_JUDGE_AT_RUNGS
            ):
                plan.rungs = [float(level) for level in tenant.levels or ()]
        if isinstance(config, RunConfig):
            plan.reached, plan.end = config.reached, config.end
        return plan, program, tenant
