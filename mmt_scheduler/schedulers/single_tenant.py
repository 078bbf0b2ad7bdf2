"""Syne Tune 0.13's model-based schedulers, each a pool of one tenant with a certain searcher, rule and model."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from mmt_scheduler.checks import require
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.policies import RoundRobin
from mmt_scheduler.pool.tables import Best
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.rules import AdaptiveBrackets, DynamicPromotion, Rule, SuccessiveHalving
from mmt_scheduler.schedulers import old_options
from mmt_scheduler.schedulers.adapter import PoolScheduler
from mmt_scheduler.schedulers.old_options import Translation
from mmt_scheduler.search import EnsembleImprovement, ExpectedImprovement, Searcher, UpperConfidenceBound


class _SingleTenant(PoolScheduler):
    """The arguments are 0.13's; the migration page says what became of each."""

    _model: ClassVar[str] = "gp_multitask"
    _rung: ClassVar[str] = "supported"
    _rung_increment: ClassVar[int | None] = None

    def __init__(
        self,
        config_space: Mapping[str, Any],
        metric: str,
        resource_attr: str,
        *,
        mode: Literal["min", "max"] = "min",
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
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        random_seed: int | None = None,
        probability_sh: float | None = None,
        cost_attr: str | None = None,
        **retired: Any,
    ) -> None:
        super().__init__(RoundRobin(), random_seed, None)
        old_options.dismiss(retired)
        options = old_options.translate(search_options, searcher_data, self._model)
        if max_t is None and max_resource_attr not in config_space:
            max_t = next((config_space[key] for key in ("epochs", "max_t", "max_epochs") if key in config_space), None)
            require(max_t is not None, "max_t", None, "give it, or a constant in config_space under max_resource_attr")
        if reduction_factor is not None and rung_increment is not None:
            old_options.warn("rung_increment", rung_increment, "reduction_factor is given too")
        spacing: dict[str, Any] = {"reduction_factor": reduction_factor}
        if reduction_factor is None:
            spacing = {"rung_increment": self._rung_increment if rung_increment is None else rung_increment}
        tenant = Tenant(
            self.__class__.__name__,
            config_space,
            metric=metric,
            mode=mode,
            resource_attr=resource_attr,
            max_resource=max_t,
            max_resource_attr=max_resource_attr,
            grace_period=grace_period,
            rung_levels=rung_levels,
            points_to_evaluate=points_to_evaluate,
            cost_attr=cost_attr,
            searcher=self._searcher(options),
            rule=self._rule(options, type, brackets, probability_sh),
            model=options.model,
            **spacing,
        )
        self._engine.commands.add_tenants([tenant])

    def best(self) -> Best | None:
        """The best result at any resource level; None before the first finite one."""
        with self._engine.lock:
            return tables.best_of(self._pool.state, self._pool.state.study(self.__class__.__name__))

    def _searcher(self, options: Translation) -> Searcher:
        search: dict[str, Any] = {"rung": self._rung, **options.search}
        if options.kappa is not None:
            return UpperConfidenceBound(beta=options.kappa**2, **search)
        return ExpectedImprovement(per_second=False, **search)

    def _rule(self, options: Translation, kind: str | None, brackets: int, probability_sh: float | None) -> Rule:
        return SuccessiveHalving(**_halving(kind, brackets, probability_sh))


class MOBSTER(_SingleTenant):
    """Asynchronous successive halving whose new trials come from a Gaussian process over learning curves."""


class HyperTune(_SingleTenant):
    """MOBSTER with the rungs weighted by how well they rank trials, both for new trials and for their brackets."""

    _model = "gp_independent"

    def _searcher(self, options: Translation) -> Searcher:
        require(options.kappa is None, "acq_function", "lcb", "Hyper-Tune's ensemble uses expected improvement")
        require("rung" not in options.search, "resource_acq", options.search.get("rung"), "Hyper-Tune weighs all rungs")
        return EnsembleImprovement(**options.search)

    def _rule(self, options: Translation, kind: str | None, brackets: int, probability_sh: float | None) -> Rule:
        return AdaptiveBrackets(**_halving(kind, brackets, probability_sh))


class DyHPO(_SingleTenant):
    """Evenly spaced rungs, at which the model chooses between every paused trial and a new one."""

    _rung, _rung_increment = "first", 2

    def _rule(self, options: Translation, kind: str | None, brackets: int, probability_sh: float | None) -> Rule:
        require(kind in (None, "dyhpo", "promotion"), "type", kind, "DyHPO always pauses and resumes")
        require(brackets == 1, "brackets", brackets, "DyHPO has one bracket")
        extrapolates = not options.model.kernel.startswith("independent")
        require(extrapolates, "model", "gp_independent", "DyHPO must predict rungs that have no data yet")
        return DynamicPromotion() if probability_sh is None else DynamicPromotion(probability_sh=probability_sh)


def _halving(kind: str | None, brackets: int, probability_sh: float | None) -> dict[str, Any]:
    require(probability_sh is None, "probability_sh", probability_sh, "only DyHPO has it")
    rule = "it must be 'stopping' or 'promotion'; for cost-aware promotion use a Tenant's default rule"
    require(kind in (None, "stopping", "promotion"), "type", kind, rule)
    return {"type": kind or "stopping", "brackets": brackets}
