"""This machine's GPUs, cores and memory, and who holds them."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from mmt_scheduler.backends.local.devices import VISIBLE_DEVICES
from mmt_scheduler.checks import require
from mmt_scheduler.pool.tenant import Tenant

GIGABYTE = 1e9
CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")
ROUNDING = 1e-9  # Ten tenths of a core must fit into one.


class Lease(NamedTuple):
    """What one run holds."""

    devices: list[str] | None  # None leaves the choice to the script
    cpus: float
    memory: float

    @property
    def env(self) -> dict[str, str]:
        return {} if self.devices is None else {VISIBLE_DEVICES: ",".join(self.devices)}


class Machine:
    """Cores and memory are counted as tenants declare them."""

    def __init__(self, devices: list[str] | None) -> None:
        self.devices = devices
        self.cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.memory = _memory_bytes() / GIGABYTE
        self._leases: list[Lease] = []

    def check(self, tenant: Tenant) -> None:
        for name, wanted, present, unit in (
            ("gpus", tenant.gpus, len(self.devices or []), "permitted GPUs"),
            ("cpus", tenant.cpus, self.cpus, "cores"),
            ("memory", tenant.memory, self.memory, "GB"),
        ):
            require((wanted or 0) <= present, name, wanted, f"this machine has only {present:.4g} {unit}")

    def has_room(self, tenant: Tenant) -> bool:
        wanted, users = self._offer(tenant), self._users()
        leases = [*self._leases, wanted]
        return (
            len(wanted.devices or []) >= (tenant.gpus or 0)
            and not any(users[device] for device in wanted.devices or [])
            and (not wanted.cpus or sum(lease.cpus for lease in leases) <= self.cpus + ROUNDING)
            and (not wanted.memory or sum(lease.memory for lease in leases) <= self.memory + ROUNDING)
        )

    def acquire(self, tenant: Tenant | None) -> Lease:
        """The least-used devices: free if ``has_room`` said so, shared for a caller that cannot wait."""
        if tenant is not None:
            self.check(tenant)
        self._leases.append(self._offer(tenant))
        return self._leases[-1]

    def release(self, lease: Lease) -> None:
        self._leases.remove(lease)

    def _offer(self, tenant: Tenant | None) -> Lease:
        gpus, cpus, memory = (tenant.gpus, tenant.cpus, tenant.memory) if tenant else (None, None, None)
        least_used = sorted(self.devices or [], key=self._users().__getitem__)
        unmanaged = self.devices is None and gpus is None
        return Lease(None if unmanaged else least_used[: 1 if gpus is None else gpus], cpus or 0, memory or 0)

    def _users(self) -> Counter[str]:
        return Counter(device for lease in self._leases for device in lease.devices or [])


def _memory_bytes() -> int:
    installed = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # Without a limit, the file is missing or says "max".
        return min(installed, int(CONTAINER_MEMORY.read_text()))
    return installed
