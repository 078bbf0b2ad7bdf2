"""The scheduler that shares workers among tenants."""

from collections.abc import Iterable

import pandas as pd

from mmt_scheduler.checks import check_text, require
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TenantAdded, TenantState
from mmt_scheduler.pool.policies import Policy, as_policy
from mmt_scheduler.pool.tables import Best
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.adapter import PoolScheduler

MAX_TENANTS = 10_000


class MultiTenantScheduler(PoolScheduler):
    """Gives each free worker to the tenant and the trial with the most expected improvement per second.

    `policy` is "eirate", "fair", "round_robin", "random" or a `Policy`. Each suggested configuration carries its
    tenant's name under `tenant_attr`.
    """

    def __init__(
        self,
        tenants: Iterable[Tenant],
        *,
        policy: str | Policy = "eirate",
        random_seed: int | None = None,
        tenant_attr: str = "tenant",
    ) -> None:
        check_text("tenant_attr", tenant_attr)
        require(isinstance(tenants, Iterable), "tenants", tenants, "it must be a list of Tenant")
        super().__init__(as_policy(policy), random_seed, tenant_attr)
        for tenant in tenants:
            self.add_tenant(tenant)

    def add_tenant(self, tenant: Tenant) -> None:
        require(isinstance(tenant, Tenant), "tenant", tenant, "it must be a Tenant")
        studies = self._pool.state.studies
        require(tenant.name not in studies, "name", tenant.name, "the pool has a tenant of that name already")
        require(len(studies) < MAX_TENANTS, "tenant", tenant.name, f"a pool holds at most {MAX_TENANTS} tenants")
        rule = f"tenant {tenant.name!r} has that key in its config_space; choose another tenant_attr"
        require(self.tenant_attr not in tenant.config_space, "tenant_attr", self.tenant_attr, rule)
        if tenant.min_share:
            live = (TenantState.ACTIVE, TenantState.PAUSED)
            total = tenant.min_share + sum(other.tenant.min_share for other in studies.values() if other.state in live)
            rule = f"with tenant {tenant.name!r} the shares add up to {total:g}, and they may to 1 at most"
            require(total <= 1 + 1e-9, "min_share", tenant.min_share, rule)
        self._pool.record(TenantAdded(tenant))

    def best(self, name: str) -> Best | None:
        """A tenant's best result at any resource level; None before its first finite one."""
        return tables.best_of(self._pool.state, self._pool.state.study(name))

    def decisions(self) -> pd.DataFrame:
        """A row for each of the latest thousand times that a worker was given out, with the reason."""
        return tables.decisions(self._pool.state)
