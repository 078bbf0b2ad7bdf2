"""A pool file: checked as a whole before anything starts, then turned into a tuner."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from syne_tune import StoppingCriterion
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.pool.description import policy_from
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import BackendSettings, PoolSettings, Settings, backend_settings
from mmt_scheduler.runtime.tenant_file import NAMED_ARGUMENT, TenantFile
from mmt_scheduler.runtime.tenant_tables import existing_script, lower_keys, lower_method
from mmt_scheduler.runtime.toml_file import Place
from mmt_scheduler.runtime.tuner import PoolTuner
from mmt_scheduler.schedulers.adapter import engine_of
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler

SUBMITTED_CODE = "submitted"  # a folder in the directory

S = TypeVar("S", bound=Settings)


class PoolFile(TenantFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.settings = self._validated(PoolSettings, self._content, ())
        self.directory = self.settings.directory or self._base / "runs" / path.stem
        with self._placed(["policy"]):
            self._policy = policy_from(lower_method(self.settings.policy))
        self._backend = self._backend_settings()
        self.backend_kind = self._backend.kind.strip().lower()
        self.tenants = self.read(self._runnable_tenant)
        with self._placed(()):
            listed = self.settings.entry_points.items()
            self.entry_points = {name: existing_script(at, self._base, f"entry_points.{name}") for name, at in listed}

    def scheduler(self) -> MultiTenantScheduler:
        for source in (entry.source for entry in self.settings.history):
            if not source.exists():
                raise self._file.error(["history"], f"the history {source} does not exist")
        with self._placed(()):
            return MultiTenantScheduler(
                self.tenants,
                policy=self._policy,
                random_seed=self.settings.random_seed,
                tenant_attr=self.settings.tenant_attr,
                history=[entry.model_dump() for entry in self.settings.history] or None,
            )

    def tuner(
        self, scheduler: MultiTenantScheduler, *, keep_alive: bool = False, callbacks: Sequence[TunerCallback] = ()
    ) -> PoolTuner:
        with self._placed(["backend"], "in [backend]: "):
            backend = self._backend.build(engine_of(scheduler).backend_tenants, self.settings.tenant_attr)
        seconds, cap = self.settings.max_wallclock_time, self.settings.checkpoint_cap
        return PoolTuner(
            backend,
            scheduler,
            None if seconds is None else StoppingCriterion(max_wallclock_time=seconds),
            self.settings.workers,
            directory=self.directory,
            keep_alive=keep_alive,
            checkpoint_cap=None if cap is None else int(cap),
            callbacks=list(callbacks),
        )

    def _backend_settings(self) -> BackendSettings:
        with self._placed(["backend"], "in [backend]: "):
            table = lower_keys(self.settings.backend)
            model = backend_settings(lower_method(table.get("kind", "local")))
        if self.settings.accept_code or (self.directory / SUBMITTED_CODE).is_dir():
            if "sandbox" in model.model_fields:
                table.setdefault("sandbox", True)
            elif table.pop("sandbox", None) is not False:
                rule = "members' code runs in a sandbox, and this kind has none; sandbox = false waives that"
                raise self._file.error(["backend"], f"in [backend]: {rule}")
        return self._validated(model, table, ["backend"], "in [backend]: ")

    def _runnable_tenant(self, table: dict[str, Any]) -> Tenant:
        tenant = self.tenant(table)
        rule = "the pool has workers = 0, so each tenant needs own_workers = true"
        require(tenant.own_workers or self.settings.workers > 0, "entry_point", tenant.entry_point, rule)
        return tenant

    def _validated(self, model: type[S], table: dict[str, Any], place: Place, context: str = "") -> S:
        self._check_keys(table, model.model_fields, place, context)
        try:
            return model.model_validate(table, context=self._base)
        except ValidationError as errors:
            error = errors.errors()[0]
        name = ".".join(part for part in error["loc"] if isinstance(part, str))
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        if not NAMED_ARGUMENT.match(message):
            message = str(refusal(name, error["input"], message))
        raise self._file.error([*place, *error["loc"]], context + message)
