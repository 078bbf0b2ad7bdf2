"""MM-GP-EI as Yu et al. published it: a pool of one tenant whose searcher speaks for all of the paper's tenants."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from syne_tune.config_space import ordinal

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_number, check_text, require
from mmt_scheduler.gp.covariance import checked_covariance
from mmt_scheduler.pool.policies import RoundRobin
from mmt_scheduler.pool.tables import Best
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.adapter import PoolScheduler
from mmt_scheduler.search.summed import MODEL, SummedImprovement

MAX_MODELS = 10_000  # the covariance is dense
_NAME = "MMGPEI"


class MMGPEI(PoolScheduler):
    """Model selection for many tenants, with known costs and a given Gaussian prior over all models' results.

    `candidates` lists each tenant's models by name. A model that several tenants list runs once, and its result counts
    for all of them. `mean`, `costs` and both axes of `covariance` are indexed by those names. A trial's configuration
    is `{"model": name}`. Each tenant's best model by the prior runs first, unless `warm_start` lists others.
    """

    def __init__(
        self,
        candidates: Mapping[str, Sequence[str]],
        *,
        mean: "Mapping[str, float] | pd.Series",
        covariance: pd.DataFrame,
        costs: "Mapping[str, float] | pd.Series",
        metric: str,
        mode: Literal["min", "max"] = "max",
        warm_start: Sequence[str] | None = None,
        random_seed: int | None = None,
    ) -> None:
        super().__init__(RoundRobin(), random_seed, None)
        self.candidates = _checked_candidates(candidates)
        models = list(dict.fromkeys(model for listed in self.candidates.values() for model in listed))
        require(len(models) <= MAX_MODELS, "candidates", candidates, f"it must name at most {MAX_MODELS} models")
        check_text("metric", metric)
        check_choice("mode", mode, ("min", "max"))
        rows = {model: row for row, model in enumerate(models)}
        wanted = np.zeros((len(self.candidates), len(models)), bool)
        for flags, listed in zip(wanted, self.candidates.values(), strict=True):
            flags[[rows[model] for model in listed]] = True
        losses = _numbers("mean", mean, models) * (1 if mode == "min" else -1)
        openers = np.where(wanted, losses, math.inf).argmin(axis=1) if warm_start is None else _rows(warm_start, rows)
        searcher = SummedImprovement(
            rows, wanted, losses, _matrix(covariance, models), _numbers("costs", costs, models, above=0), openers
        )
        # Ordered, since a choice would take a column of the unit cube for every model.
        space = {MODEL: ordinal(models, kind="equal")}
        tenant = Tenant(
            _NAME, space, metric=metric, mode=mode, searcher=searcher, learns_from_others=False, teaches_others=False
        )
        self._engine.commands.add_tenants([tenant])
        self.config_space, self.metric, self.mode = space, metric, mode

    def best(self, tenant: str) -> Best | None:
        """The best result among a tenant's models; None before the first finite one."""
        check_choice("tenant", tenant, self.candidates)
        with self._engine.lock:
            state, listed = self._pool.state, set(self.candidates[tenant])
            study = state.study(_NAME)
            own = (trial for trial in study.ledger.trials.values() if trial.config[MODEL] in listed)
            trial = min(own, key=lambda trial: trial.best_loss, default=None)
            if trial is None or math.isinf(trial.best_loss):
                return None
            return Best(state.label(trial), dict(trial.config), study.tenant.sign * trial.best_loss, None)


def _checked_candidates(candidates: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, ...]]:
    rule = "it must be a dict from tenant to a list of model names, and not empty"
    require(isinstance(candidates, Mapping) and bool(candidates), "candidates", candidates, rule)
    for tenant, models in candidates.items():
        check_text("candidates key", tenant)
        is_list = isinstance(models, list | tuple) and bool(models)
        require(is_list, f"candidates[{tenant!r}]", models, "it must be a list of model names, and not empty")
        for index, model in enumerate(models):
            check_text(f"candidates[{tenant!r}][{index}]", model)
    return {tenant: tuple(models) for tenant, models in candidates.items()}


def _rows(warm_start: Sequence[str], rows: dict[str, int]) -> NDArray[np.intp]:
    require(isinstance(warm_start, list | tuple), "warm_start", warm_start, "it must be a list of model names")
    for index, model in enumerate(warm_start):
        check_choice(f"warm_start[{index}]", model, rows)
    return np.array([rows[model] for model in warm_start], np.intp)


def _numbers(name: str, given: "Mapping[str, float] | pd.Series", models: list[str], above: float = -math.inf) -> Array:
    require(isinstance(given, Mapping | pd.Series), name, given, "it must be a dict or a Series, by model name")
    values = dict(given.items())
    require(len(values) == len(given), name, given, "it must name each model once")
    for model in models:
        check_number(f"{name}[{model!r}]", values.get(model), above=above)
    return np.array([values[model] for model in models], float)


def _matrix(covariance: pd.DataFrame, models: list[str]) -> Array:
    rule = "it must be a DataFrame with one row and one column for each model"
    is_table = isinstance(covariance, pd.DataFrame) and all(axis.is_unique for axis in covariance.axes)
    require(is_table, "covariance", covariance, rule)
    missing = [model for model in models if model not in covariance.index or model not in covariance.columns]
    require(not missing, "covariance", covariance, f"{rule}, but lacks {', '.join(map(repr, missing[:5]))}")
    return checked_covariance(covariance.reindex(index=models, columns=models))
