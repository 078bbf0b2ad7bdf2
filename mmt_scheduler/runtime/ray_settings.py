"""The keys of `[backend]` with `kind = "ray"`."""

from collections.abc import Mapping

from syne_tune.backend.trial_backend import TrialBackend

from mmt_scheduler import backends
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import SupervisedSettings


class RaySettings(SupervisedSettings):
    address: str | None = None
    autoscale: bool | None = None
    python: str | None = None  # A path on the nodes, so it is not taken from the pool file's folder.

    def build(self, tenants: Mapping[str, Tenant], tenant_attr: str) -> TrialBackend:
        return backends.RayBackend(tenants, tenant_attr=tenant_attr, **self.options())
