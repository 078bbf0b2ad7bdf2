"""What a tenant asks of Ray."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from mmt_scheduler.backends.local.machine import GIGABYTE
from mmt_scheduler.backends.ray.fleet import Resources, fits
from mmt_scheduler.checks import check_choice, check_number, check_text, require
from mmt_scheduler.launch.environment import checked_env
from mmt_scheduler.launch.program import FilePath
from mmt_scheduler.pool.tenant import Tenant

SMALLEST_AMOUNT = 1e-4  # Ray counts in these.
BUILT_IN = ("CPU", "GPU", "memory", "object_store_memory")
_ADVICE = "; if the cluster can add one, give the backend autoscale = true"


@dataclass(frozen=True)
class Options:
    """The keys of ``Tenant.backend_options``."""

    source_dir: FilePath = "."
    exclude: Sequence[str] = ()
    resources: Mapping[str, float] = field(default_factory=dict)
    python: str | None = None
    env: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, tenant: Tenant | None) -> "Options":
        given = (tenant and tenant.backend_options) or {}
        for key in given:
            check_choice("backend_options", key, [option.name for option in fields(cls)])
        return cls(**given)

    def __post_init__(self) -> None:
        is_path = isinstance(self.source_dir, str | os.PathLike)
        require(is_path, "backend_options.source_dir", self.source_dir, "it must be the path of a folder")
        is_list = isinstance(self.exclude, list | tuple) and all(isinstance(glob, str) for glob in self.exclude)
        require(is_list, "backend_options.exclude", self.exclude, "it must be a list of patterns")
        is_custom = isinstance(self.resources, Mapping) and not set(self.resources) & set(BUILT_IN)
        rule = "it must map custom resources to amounts; cpus, gpus and memory are the tenant's own keys"
        require(is_custom, "backend_options.resources", self.resources, rule)
        for name, amount in self.resources.items():
            check_number(f"backend_options.resources.{name}", amount, at_least=SMALLEST_AMOUNT)
        if self.python is not None:
            check_text("backend_options.python", self.python)
        checked_env("backend_options.env", self.env)


def resources_for(tenant: Tenant | None, has_gpus: bool) -> Resources:
    """One core unless the tenant says otherwise and, as on one machine, one GPU if there are any."""
    cpus, gpus, memory = (tenant.cpus, tenant.gpus, tenant.memory) if tenant else (None, None, None)
    wanted = {
        "CPU": cpus or 1,
        "GPU": int(has_gpus) if gpus is None else gpus,
        "memory": round((memory or 0) * GIGABYTE),
        **Options.of(tenant).resources,
    }
    check_number("cpus", wanted["CPU"], at_least=SMALLEST_AMOUNT)
    return {name: amount for name, amount in wanted.items() if amount}


def check_resources(wanted: Resources, nodes: list[Resources]) -> None:
    for name, amount in wanted.items():
        key = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}.get(name, f"backend_options.resources.{name}")
        most = max((node.get(name, 0) for node in nodes), default=0)
        shown, limit = (amount / GIGABYTE, f"{most / GIGABYTE:.4g} GB") if name == "memory" else (amount, f"{most:g}")
        require(amount <= most, key, shown, f"no node of the cluster has more than {limit}{_ADVICE}")
    require(any(fits(wanted, node) for node in nodes), "resources", wanted, f"no one node has all of them{_ADVICE}")
