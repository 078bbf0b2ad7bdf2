"""Many hyperparameter searches on one pool of workers, scheduled by expected improvement per second."""

from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler

__all__ = ["MultiTenantScheduler", "Tenant"]
