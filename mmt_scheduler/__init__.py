"""Many hyperparameter searches on one pool of workers, scheduled by expected improvement per second."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmt_scheduler.launch.training.trial import Trial
    from mmt_scheduler.models.settings import GaussianProcess
    from mmt_scheduler.pool.offer import Offer
    from mmt_scheduler.pool.policies import EIRate, Policy
    from mmt_scheduler.pool.tenant import Tenant
    from mmt_scheduler.runtime.tuner import PoolTuner
    from mmt_scheduler.runtime.tuning import tune
    from mmt_scheduler.schedulers.mm_gp_ei import MMGPEI
    from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler
    from mmt_scheduler.schedulers.single_tenant import (
        ASHA,
        MOBSTER,
        BayesianOptimization,
        DyHPO,
        FIFOScheduler,
        HyperbandScheduler,
        HyperTune,
    )
    from mmt_scheduler.schedulers.standalone import StandaloneSearcher

__all__ = [
    "ASHA",
    "MMGPEI",
    "MOBSTER",
    "BayesianOptimization",
    "DyHPO",
    "EIRate",
    "FIFOScheduler",
    "GaussianProcess",
    "HyperTune",
    "HyperbandScheduler",
    "MultiTenantScheduler",
    "Offer",
    "Policy",
    "PoolTuner",
    "StandaloneSearcher",
    "Tenant",
    "Trial",
    "tune",
]

# Imported at first use, so that a command pays only for what it needs.
_MODULES = {
    "ASHA": "schedulers.single_tenant",
    "BayesianOptimization": "schedulers.single_tenant",
    "FIFOScheduler": "schedulers.single_tenant",
    "HyperbandScheduler": "schedulers.single_tenant",
    "DyHPO": "schedulers.single_tenant",
    "HyperTune": "schedulers.single_tenant",
    "StandaloneSearcher": "schedulers.standalone",
    "EIRate": "pool.policies",
    "GaussianProcess": "models.settings",
    "MMGPEI": "schedulers.mm_gp_ei",
    "MOBSTER": "schedulers.single_tenant",
    "MultiTenantScheduler": "schedulers.multi_tenant",
    "Offer": "pool.offer",
    "Policy": "pool.policies",
    "PoolTuner": "runtime.tuner",
    "Tenant": "pool.tenant",
    "Trial": "launch.training.trial",
    "tune": "runtime.tuning",
}


def __getattr__(name: str) -> Any:
    if name == "callbacks":
        return importlib.import_module(f"{__name__}.callbacks")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
