"""The keys of `[backend]` with `kind = "slurm"`."""

from collections.abc import Mapping
from typing import Any

from syne_tune.backend.trial_backend import TrialBackend

from mmt_scheduler.backends import SlurmBackend
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import ProgramPath, SupervisedSettings


class SlurmSettings(SupervisedSettings):
    """The backend has the defaults and checks the values, as it does for each tenant's."""

    partition: Any = None
    account: Any = None
    qos: Any = None
    time: Any = None
    constraint: Any = None
    gpu_type: Any = None
    setup: Any = None
    sbatch: Any = None
    python: ProgramPath | None = None
    idle_seconds: Any = None
    orphan_seconds: Any = None
    poll_seconds: Any = None

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        return SlurmBackend(tenants, tenant_attr=tenant_attr, **self.options())
