"""The keys of a pool file outside its tenants. Validation needs the file's directory as its context."""

import pkgutil
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ByteSize, ConfigDict, Field, ValidationInfo
from syne_tune.backend.trial_backend import TrialBackend

from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.checks import check_choice, require
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.tenant_tables import as_text, lower_keys, path_from, program_from

MAX_WORKERS = 10_000


def _path(text: Any, info: ValidationInfo) -> Path:
    assert isinstance(info.context, Path)
    return path_from(str(info.field_name), text, info.context)


def _program(text: str, info: ValidationInfo) -> str:
    assert isinstance(info.context, Path)
    return program_from(str(info.field_name), text, info.context)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _size(value: Any) -> Any:
    # Pydantic would read "20,5 GB" as 20 bytes.
    if isinstance(value, bool) or (isinstance(value, str) and not _SIZE.fullmatch(value)):
        raise ValueError('it must be a number of bytes, or a size such as "20 GB"')
    return value


_SIZE = re.compile(r"\s*\d+(\.\d+)?\s*([kmgtp]i?b|b)?\s*", re.IGNORECASE)

FilePath = Annotated[Path, BeforeValidator(_path)]
ProgramPath = Annotated[str, AfterValidator(_program)]
Size = Annotated[ByteSize, BeforeValidator(_size)]
Environment = dict[str, Annotated[str, BeforeValidator(as_text)]]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class HistoryEntry(Settings):
    source: FilePath
    columns: dict[str, str] = {}


def _history_entry(value: Any) -> Any:
    table = lower_keys(value) if isinstance(value, dict) else {"source": value}
    is_whole = {"source"} <= table.keys() <= HistoryEntry.model_fields.keys()
    require(is_whole, "history", value, "a table there has the key source, and may have columns")
    return table


class PoolSettings(Settings):
    workers: int = Field(1, ge=0, le=MAX_WORKERS)
    directory: FilePath | None = None
    policy: Any = "eirate"
    random_seed: int | None = Field(None, ge=0)
    tenant_attr: str = Field("tenant", min_length=1)
    history: Annotated[list[Annotated[HistoryEntry, BeforeValidator(_history_entry)]], BeforeValidator(_listed)] = []
    checkpoint_cap: Size | None = None
    max_wallclock_time: float | None = Field(None, gt=0)
    lease_seconds: float = Field(60.0, gt=0)
    requests_per_second: float = Field(500.0, gt=0)
    entry_points: dict[str, str] = {}
    accept_code: bool = False
    upload_limit: Size = ByteSize(500_000_000)
    backend: dict[str, Any] = {}
    tenant: list[dict[str, Any]] = []


class BackendSettings(Settings):
    """The keys of one kind of `[backend]`. A new kind is a subclass, and an entry in `BACKENDS`."""

    kind: str = "local"

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        raise NotImplementedError


class SupervisedSettings(BackendSettings):
    """Those of the backends whose runs have a supervisor."""

    env: Environment = {}
    grace_seconds: float = Field(2.0, ge=0)
    log_limit: Size | None = None
    checkpoint_limit: Size | None = None
    pass_args_as_json: bool = False

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"kind"}, exclude_unset=True)


class LocalSettings(SupervisedSettings):
    python: ProgramPath = sys.executable
    gpus: Any = None
    sandbox: bool = False
    data: Annotated[list[FilePath], BeforeValidator(_listed)] = []

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        return LocalBackend(tenants, tenant_attr=tenant_attr, **self.options())


# By name, since the other kinds' modules import this one.
BACKENDS = {
    "local": "mmt_scheduler.runtime.pool_settings:LocalSettings",
    "ray": "mmt_scheduler.runtime.ray_settings:RaySettings",
    "sagemaker": "mmt_scheduler.runtime.sagemaker_settings:SageMakerSettings",
    "slurm": "mmt_scheduler.runtime.slurm_settings:SlurmSettings",
}


def backend_settings(kind: str) -> type[BackendSettings]:
    check_choice("kind", kind, BACKENDS)
    return pkgutil.resolve_name(BACKENDS[kind])
