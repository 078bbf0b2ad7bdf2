"""Syne Tune 0.13's model-based schedulers, each a pool of one tenant with a certain searcher and rule."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TenantAdded
from mmt_scheduler.pool.policies import RoundRobin
from mmt_scheduler.pool.tables import Best
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.rules import SuccessiveHalving
from mmt_scheduler.schedulers.adapter import PoolScheduler
from mmt_scheduler.search import ExpectedImprovement


class MOBSTER(PoolScheduler):
    """Asynchronous successive halving whose new trials come from a Gaussian process over learning curves."""

    def __init__(
        self,
        config_space: Mapping[str, Any],
        metric: str,
        resource_attr: str,
        *,
        mode: Literal["min", "max"] = "min",
        max_t: int | None = None,
        max_resource_attr: str | None = None,
        type: Literal["stopping", "promotion"] = "stopping",
        grace_period: int = 1,
        reduction_factor: float = 3,
        rung_increment: int | None = None,
        rung_levels: Sequence[int] | None = None,
        brackets: int = 1,
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        random_seed: int | None = None,
    ) -> None:
        super().__init__(RoundRobin(), random_seed, None)
        tenant = Tenant(
            "MOBSTER",
            config_space,
            metric=metric,
            mode=mode,
            resource_attr=resource_attr,
            max_resource=max_t,
            max_resource_attr=max_resource_attr,
            grace_period=grace_period,
            reduction_factor=reduction_factor,
            rung_increment=rung_increment,
            rung_levels=rung_levels,
            points_to_evaluate=points_to_evaluate,
            searcher=ExpectedImprovement(rung="supported", per_second=False),
            rule=SuccessiveHalving(type=type, brackets=brackets),
            model=GaussianProcess(kernel="exp-decay-sum"),
        )
        self._pool.record(TenantAdded(tenant))

    def best(self) -> Best | None:
        """The best result at any resource level; None before the first finite one."""
        return tables.best_of(self._pool.state, self._pool.state.study("MOBSTER"))
