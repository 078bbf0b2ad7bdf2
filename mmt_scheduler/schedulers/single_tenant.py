"""Syne Tune 0.13's schedulers, each a pool of one tenant with a certain searcher, rule and model.

The arguments are 0.13's; the migration page says what became of each.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from mmt_scheduler.checks import require
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool.policies import RoundRobin
from mmt_scheduler.pool.tables import Best, ParetoResult, Recommendation
from mmt_scheduler.pool.tenant import Mode, Tenant
from mmt_scheduler.rules import AdaptiveBrackets, DynamicPromotion, Rule, SuccessiveHalving
from mmt_scheduler.schedulers import old_options
from mmt_scheduler.schedulers.adapter import PoolScheduler
from mmt_scheduler.schedulers.old_options import PLAIN_SEARCHERS, Translation
from mmt_scheduler.search import EnsembleImprovement, ExpectedImprovement, Searcher, UpperConfidenceBound
from mmt_scheduler.search.model_search import ModelSearch

Points = Sequence[Mapping[str, Any]]


class _SingleTenant(PoolScheduler):
    _searchers: ClassVar[tuple[str, ...]]  # the first is the default

    def best(self) -> Best | None:
        """The best result at any resource level; None before the first finite one."""
        return self._engine.best(self.__class__.__name__)

    def pareto(self) -> list[ParetoResult]:
        """With a list of metrics, the results that no other beats on all."""
        return self._engine.pareto(self.__class__.__name__)

    def recommend(self) -> Recommendation | None:
        """The configuration to use, with an estimate of its value that is free of luck."""
        return self._engine.recommend(self.__class__.__name__)

    def _searcher_name(self, given: str | None) -> str:
        rule = f"it must be one of {list(self._searchers)}; a Tenant of MultiTenantScheduler takes any searcher"
        require(given is None or given in self._searchers, "searcher", given, rule)
        return given or self._searchers[0]

    def _add_tenant(
        self, config_space: Mapping[str, Any], searcher: Searcher, points: Points | None, **settings: Any
    ) -> Tenant:
        if points is None and not isinstance(searcher, ModelSearch):
            points = [{}]  # the middle of the space comes first, as it does from a model's searcher
        tenant = Tenant(self.__class__.__name__, config_space, searcher=searcher, points_to_evaluate=points, **settings)
        self._engine.commands.add_tenants([tenant])
        self.config_space, self.metric, self.mode = config_space, tenant.metric, tenant.mode
        return tenant


class FIFOScheduler(_SingleTenant):
    """Every trial runs to its end."""

    _searchers: ClassVar[tuple[str, ...]] = (*PLAIN_SEARCHERS, "bayesopt")

    def __init__(
        self,
        config_space: Mapping[str, Any],
        metric: str | Sequence[str],
        *,
        searcher: str | None = None,
        mode: Mode | Sequence[Mode] = "min",
        search_options: Mapping[str, Any] | None = None,
        points_to_evaluate: Points | None = None,
        random_seed: int | None = None,
        max_t: int | None = None,
        max_resource_attr: str | None = None,
        **retired: Any,
    ) -> None:
        super().__init__(RoundRobin(), random_seed, None)
        old_options.dismiss(retired)
        search, model = _search(self._searcher_name(searcher), search_options, None)
        model = dataclasses.replace(model, kernel=GaussianProcess().kernel)
        self._add_tenant(config_space, search, points_to_evaluate, metric=metric, mode=mode, model=model)
        self.max_t, self.max_resource_attr = _top_level(config_space, max_t, max_resource_attr), max_resource_attr


class BayesianOptimization(FIFOScheduler):
    """Expected improvement under a Gaussian process."""

    _searchers = ("bayesopt",)


class HyperbandScheduler(_SingleTenant):
    """Asynchronous successive halving, in one bracket or several, with any of 0.13's searchers."""

    _searchers: ClassVar[tuple[str, ...]] = (*PLAIN_SEARCHERS, "bayesopt", "hypertune", "dyhpo")
    _rung_increment: ClassVar[int | None] = None

    def __init__(
        self,
        config_space: Mapping[str, Any],
        metric: str | Sequence[str],
        resource_attr: str = "epoch",
        *,
        searcher: str | None = None,
        mode: Mode | Sequence[Mode] = "min",
        max_t: int | None = None,
        max_resource_attr: str | None = None,
        type: str | None = None,
        grace_period: int = 1,
        reduction_factor: float | None = None,
        rung_increment: int | None = None,
        rung_levels: Sequence[int] | None = None,
        brackets: int = 1,
        searcher_data: Literal["rungs", "rungs_and_last", "all"] | None = None,
        search_options: Mapping[str, Any] | None = None,
        points_to_evaluate: Points | None = None,
        random_seed: int | None = None,
        probability_sh: float | None = None,
        rung_system_kwargs: Mapping[str, Any] | None = None,
        cost_attr: str | None = None,
        **retired: Any,
    ) -> None:
        super().__init__(RoundRobin(), random_seed, None)
        rung_options = old_options.as_dict("rung_system_kwargs", rung_system_kwargs)
        probability_sh = rung_options.pop("probability_sh", probability_sh)
        old_options.dismiss(retired | rung_options)
        name = self._searcher_name(searcher)
        search, model = _search(name, search_options, searcher_data)
        max_t = _top_level(config_space, max_t, max_resource_attr)
        require(max_t is not None, "max_t", None, "give it, or a constant in config_space under max_resource_attr")
        if reduction_factor is not None and rung_increment is not None:
            old_options.warn("rung_increment", rung_increment, "reduction_factor is given too")
        spacing: dict[str, Any] = {"reduction_factor": reduction_factor}
        if reduction_factor is None:
            spacing = {"rung_increment": self._rung_increment if rung_increment is None else rung_increment}
        tenant = self._add_tenant(
            config_space,
            search,
            points_to_evaluate,
            metric=metric,
            mode=mode,
            resource_attr=resource_attr,
            max_resource=max_t,
            max_resource_attr=max_resource_attr,
            grace_period=grace_period,
            rung_levels=rung_levels,
            cost_attr=cost_attr,
            rule=_rule(name, type, brackets, probability_sh),
            model=model,
            **spacing,
        )
        self.resource_attr, self.max_resource_attr = resource_attr, max_resource_attr
        assert tenant.levels is not None
        *self.rung_levels, self.max_t = tenant.levels


class ASHA(HyperbandScheduler):
    """Asynchronous successive halving of random configurations."""

    _searchers = ("random",)


class MOBSTER(HyperbandScheduler):
    """Asynchronous successive halving whose new trials come from a Gaussian process over learning curves."""

    _searchers = ("bayesopt",)


class HyperTune(HyperbandScheduler):
    """MOBSTER with the rungs weighted by how well they rank trials, both for new trials and for their brackets."""

    _searchers = ("hypertune",)


class DyHPO(HyperbandScheduler):
    """Evenly spaced rungs, at which the model chooses between every paused trial and a new one."""

    _searchers, _rung_increment = ("dyhpo",), 2


def _top_level(config_space: Mapping[str, Any], max_t: int | None, max_resource_attr: str | None) -> Any:
    keys = (max_resource_attr or "epochs", "epochs", "max_t", "max_epochs")
    listed = (config_space[key] for key in keys if key in config_space)
    return next(listed, None) if max_t is None else max_t


def _search(name: str, given: Mapping[str, Any] | None, searcher_data: str | None) -> tuple[Searcher, GaussianProcess]:
    options = old_options.as_dict("search_options", given)
    if name in PLAIN_SEARCHERS:
        return old_options.plain_searcher(name, options), GaussianProcess()
    translation = old_options.translate(
        options, searcher_data, "gp_independent" if name == "hypertune" else "gp_multitask"
    )
    return _model_searcher(name, translation), translation.model


def _model_searcher(name: str, options: Translation) -> Searcher:
    if name == "hypertune":
        require(options.kappa is None, "acq_function", "lcb", "Hyper-Tune's ensemble uses expected improvement")
        require("rung" not in options.search, "resource_acq", options.search.get("rung"), "Hyper-Tune weighs all rungs")
        return EnsembleImprovement(**options.search)
    if name == "dyhpo":
        extrapolates = not options.model.kernel.startswith("independent")
        require(extrapolates, "model", "gp_independent", "DyHPO must predict rungs that have no data yet")
    search: dict[str, Any] = {"rung": "first" if name == "dyhpo" else "supported", **options.search}
    if options.kappa is not None:
        return UpperConfidenceBound(beta=options.kappa**2, **search)
    return ExpectedImprovement(per_second=False, **{"initial": 3, **search})


def _rule(searcher: str, kind: str | None, brackets: int, probability_sh: float | None) -> Rule:
    if searcher == "dyhpo":
        require(kind in (None, "dyhpo", "promotion"), "type", kind, "DyHPO always pauses and resumes")
        require(brackets == 1, "brackets", brackets, "DyHPO has one bracket")
        return DynamicPromotion() if probability_sh is None else DynamicPromotion(probability_sh=probability_sh)
    require(probability_sh is None, "probability_sh", probability_sh, "only DyHPO has it")
    rule = "it must be 'stopping' or 'promotion'; for PASHA or cost-aware promotion use a Tenant's default rule"
    require(kind in (None, "stopping", "promotion"), "type", kind, rule)
    halving = AdaptiveBrackets if searcher == "hypertune" else SuccessiveHalving
    return halving(type="promotion" if kind == "promotion" else "stopping", brackets=brackets)
