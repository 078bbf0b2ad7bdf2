"""Many hyperparameter searches on one pool of workers, scheduled by expected improvement per second."""

from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool.offer import Offer
from mmt_scheduler.pool.policies import EIRate, Policy
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler
from mmt_scheduler.schedulers.single_tenant import MOBSTER

__all__ = ["MOBSTER", "EIRate", "GaussianProcess", "MultiTenantScheduler", "Offer", "Policy", "Tenant"]
