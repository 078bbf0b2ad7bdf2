"""Our searchers and rules, serving one task."""

from typing import Any

import numpy as np

from benchmarks.harness.methods import tenant_of
from benchmarks.harness.problems import Config, Task
from mmt_scheduler import MultiTenantScheduler


def one_tenant(task: Task, seed: int, **options: Any) -> MultiTenantScheduler:
    """`options` are the tenant's. Taking turns spares the forecasts that only a choice between tenants needs."""
    return MultiTenantScheduler([tenant_of(task, **options)], policy="round_robin", random_seed=seed)


def random_configs(task: Task, seed: int, count: int) -> list[Config]:
    random_state = np.random.RandomState(seed)
    return [
        {name: domain.sample(random_state=random_state) for name, domain in task.config_space.items()}
        for _ in range(count)
    ]
