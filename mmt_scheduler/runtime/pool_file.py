"""A pool file: checked as a whole before anything starts, then turned into a tuner."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from syne_tune import StoppingCriterion
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.checks import nearest_hint, refusal, require
from mmt_scheduler.pool.commands import MAX_TENANTS
from mmt_scheduler.pool.description import KEYS as TENANT_KEYS
from mmt_scheduler.pool.description import policy_from, tenant_from
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import BackendSettings, PoolSettings, Settings, backend_settings
from mmt_scheduler.runtime.tenant_tables import existing_script, in_its_folder, lower_keys, lower_method, normalised
from mmt_scheduler.runtime.toml_file import Place, TomlFile
from mmt_scheduler.runtime.tuner import PoolTuner
from mmt_scheduler.schedulers.adapter import engine_of
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler

# Our checks begin their messages with the argument: weight=0, config_space.lr.uniform=[1], or config_space['lr']=...
_NAMED_ARGUMENT = re.compile(r"(?:the kind of )?([^\s=]+)=")

S = TypeVar("S", bound=Settings)


class PoolFile:
    def __init__(self, path: Path) -> None:
        self._file = TomlFile(path)
        self._base = path.absolute().parent
        with self._placed(()):
            content = lower_keys(self._file.content)
        if isinstance(content.get("tenant"), dict):
            raise self._file.error(["tenant"], "each tenant begins with [[tenant]], in double brackets")
        self.settings = self._validated(PoolSettings, content, ())
        self.directory = self.settings.directory or self._base / "runs" / path.stem
        with self._placed(["policy"]):
            self._policy = policy_from(lower_method(self.settings.policy))
        self._backend = self._backend_settings()
        self.tenants = self._tenants()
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
        return self._validated(model, table, ["backend"], "in [backend]: ")

    def _tenants(self) -> list[Tenant]:
        tables = self.settings.tenant
        if len(tables) > MAX_TENANTS:
            raise self._file.error((), f"it has {len(tables)} tenants, and a pool holds at most {MAX_TENANTS}")
        tenants: dict[str, Tenant] = {}
        for position, table in enumerate(tables):
            name = next((value for key, value in table.items() if key.lower() == "name"), None)
            context = (
                f"in tenant {name!r:.120}: " if isinstance(name, str) else f"in [[tenant]] number {position + 1}: "
            )
            self._check_keys(table, TENANT_KEYS, ["tenant", position], context)
            with self._placed(["tenant", position], context):
                tenant = tenant_from(in_its_folder(normalised(table, self._base), self._base))
                require(tenant.name not in tenants, "name", name, "an earlier tenant has that name")
                if not tenant.program.is_given and not tenant.own_workers:
                    raise ValueError('entry_point, the path of its script or "module:function", is missing; or command')
                if tenant.cwd is not None:
                    require(Path(tenant.cwd).is_dir(), "cwd", str(tenant.cwd), "it must be an existing folder")
                rule = "the pool has workers = 0, so each tenant needs own_workers = true"
                require(tenant.own_workers or self.settings.workers > 0, "entry_point", tenant.entry_point, rule)
            tenants[tenant.name] = tenant
        return list(tenants.values())

    def _validated(self, model: type[S], table: dict[str, Any], place: Place, context: str = "") -> S:
        self._check_keys(table, model.model_fields, place, context)
        try:
            return model.model_validate(table, context=self._base)
        except ValidationError as errors:
            error = errors.errors()[0]
        name = ".".join(part for part in error["loc"] if isinstance(part, str))
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        if not _NAMED_ARGUMENT.match(message):
            message = str(refusal(name, error["input"], message))
        raise self._file.error([*place, *error["loc"]], context + message)

    def _check_keys(self, table: dict[str, Any], valid: Collection[str], place: Place, context: str) -> None:
        for key in table:
            if key.lower() in valid:
                continue
            if place and key.lower() in PoolSettings.model_fields:
                hint = "; it is the pool's, so it goes at the top of the file, before the first table"
            elif key.lower() in TENANT_KEYS:
                hint = "; it is a tenant's, so it goes under [[tenant]]"
            else:
                hint = nearest_hint(key, valid) or f"; the keys are {', '.join(valid)}"
            raise self._file.error([*place, key], f"{context}there is no key {key[:100]!r}{hint}")

    @contextmanager
    def _placed(self, place: Place, context: str = "") -> Iterator[None]:
        """Give a refusal from a lower layer its place in the file."""
        try:
            yield
        except ValueError as error:
            message = re.sub(r"^Tenant .*?: (?=[^\s=]+=|the kind of)", "", str(error)) if context else str(error)
            named = _NAMED_ARGUMENT.match(message)
            keys = re.findall(r"[\w-]+", named[1]) if named else []
            raise self._file.error([*place, *keys], context + message) from None
