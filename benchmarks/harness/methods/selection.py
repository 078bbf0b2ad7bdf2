"""The methods of Yu et al., for pools whose tenants choose among the same named models."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr
from syne_tune.backend.trial_status import Trial
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion

from benchmarks.harness.problems import TENANT_ATTR, Array, Pool
from benchmarks.harness.workloads.lcdb import MODEL
from mmt_scheduler import MMGPEI

# Added to each model's variance: a covariance from few tenants is singular, and its posterior soon certain of all.
NUGGET = 0.01**2


class Prior(NamedTuple):
    """What every tenant believes at first."""

    models: list[str]
    mean: Array
    covariance: Array


def empirical_prior(history: pd.DataFrame) -> Prior:
    table = history.pivot(index="tenant", columns=MODEL, values="accuracy")
    covariance = table.cov().to_numpy() + NUGGET * np.eye(table.shape[1])
    return Prior(list(table.columns), table.mean().to_numpy(), covariance)


def true_costs(pool: Pool, models: list[str]) -> Array:
    """Worker seconds, in a row for each tenant."""
    seconds = [[task.curve({MODEL: model}).seconds[-1] for model in models] for task in pool.tasks]
    return np.array(seconds) + pool.startup_seconds


def fastest(costs: Array, count: int) -> list[tuple[int, int]]:
    """The warm start, as pairs of tenant and model: every tenant's fastest, then every second fastest, and so on."""
    order = np.argsort(costs, axis=1)
    return [(tenant, row[rank]) for rank in range(count) for tenant, row in enumerate(order)]


class PlainGPEI:
    """Each tenant maximises its own expected improvement, whatever the cost. Tenants are served in turn or at random.

    Before that, each runs the `warm_start` models that are truly its fastest.
    """

    def __init__(self, pool: Pool, seed: int, prior: Prior, *, warm_start: int = 2, in_turn: bool = True) -> None:
        self._prior, self._names = prior, [task.name for task in pool.tasks]
        self._rng = None if in_turn else np.random.default_rng(seed)
        self._turns = itertools.cycle(range(len(self._names)))
        costs = true_costs(pool, prior.models)
        self._warm = fastest(costs, warm_start)
        self._untried = np.ones(costs.shape, bool)
        self._results = np.full(costs.shape, np.nan)
        self._started: list[tuple[int, int]] = []

    def suggest(self) -> TrialSuggestion | None:
        waiting = np.flatnonzero(self._untried.any(axis=1))
        if not len(waiting):
            return None
        if self._warm:
            tenant, model = self._warm.pop(0)
        else:
            tenant = next(t for t in self._turns if t in waiting) if self._rng is None else self._rng.choice(waiting)
            model = int(np.where(self._untried[tenant], self._improvement(self._results[tenant]), -np.inf).argmax())
        self._untried[tenant, model] = False
        self._started.append((tenant, model))
        return TrialSuggestion.start_suggestion({TENANT_ATTR: self._names[tenant], MODEL: self._prior.models[model]})

    def on_trial_add(self, trial: Trial) -> None:
        """Trials are numbered in the order of their suggestion, so there is nothing to note."""

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> str:
        return SchedulerDecision.CONTINUE

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        self._results[self._started[trial.trial_id]] = result["accuracy"]

    def _improvement(self, results: Array) -> Array:
        _, mean, covariance = self._prior
        seen = np.isfinite(results)
        if not seen.any():
            return mean
        weights = np.linalg.solve(covariance[seen][:, seen], covariance[seen])
        lead = mean + (results - mean)[seen] @ weights - results[seen].max()
        deviation = np.sqrt(np.maximum(covariance.diagonal() - (weights * covariance[seen]).sum(axis=0), 1e-18))
        z = lead / deviation
        return lead * ndtr(z) + deviation * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


class PooledMMGPEI(MMGPEI):
    """MM-GP-EI with the true costs. A model of one tenant is independent of all models of the others."""

    def __init__(self, pool: Pool, seed: int, prior: Prior, *, warm_start: int = 0) -> None:
        candidates = {task.name: [f"{task.name}/{model}" for model in prior.models] for task in pool.tasks}
        names = list(itertools.chain(*candidates.values()))
        costs = true_costs(pool, prior.models)
        first = [names[tenant * len(prior.models) + model] for tenant, model in fastest(costs, warm_start)]
        super().__init__(
            candidates,
            mean=pd.Series(np.tile(prior.mean, len(candidates)), names),
            covariance=pd.DataFrame(block_diag(*[prior.covariance] * len(candidates)), names, names, copy=False),
            costs=pd.Series(costs.ravel(), names),
            metric="accuracy",
            warm_start=first or None,
            random_seed=seed,
        )

    def suggest(self, trial_id: int | None = None) -> TrialSuggestion | None:
        if (suggestion := super().suggest(trial_id)) is None:
            return None
        tenant, _, model = suggestion.config["model"].partition("/")
        return TrialSuggestion.start_suggestion({TENANT_ATTR: tenant, MODEL: model})
