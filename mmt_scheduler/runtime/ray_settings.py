"""The keys of `[backend]` with `kind = "ray"`."""

from collections.abc import Mapping

from pydantic import Field
from syne_tune.backend.trial_backend import TrialBackend

from mmt_scheduler import backends
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import BackendSettings, Environment


class RaySettings(BackendSettings):
    address: str | None = None
    python: str | None = None  # A path on the nodes, so it is not taken from the pool file's folder.
    env: Environment = Field(default_factory=dict)
    grace_seconds: float = Field(2.0, ge=0)
    pass_args_as_json: bool = False

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        options = self.model_dump(exclude={"kind"}, exclude_unset=True)
        return backends.RayBackend(tenants, tenant_attr=tenant_attr, **options)
