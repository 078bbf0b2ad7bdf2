"""Expected improvement per second, summed over the tenants that share a model (Yu et al., Algorithm 1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.acquisition import log_expected_improvement
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Observation
from mmt_scheduler.space import Config

MODEL = "model"
DETERMINED = 1e-10  # a model with less than this share of its prior variance left is known from the others


@dataclass(frozen=True, eq=False)
class SummedImprovement:
    """`mean` and `covariance` are the prior of the models' losses. `wanted` has a row of flags for each tenant."""

    rows: dict[str, int]  # of the models, in the arrays
    wanted: NDArray[np.bool_]
    mean: Array
    covariance: Array
    costs: Array
    openers: NDArray[np.intp]  # the models that run first

    def propose(self, study: StudyView) -> Config | None:
        untried, running = np.ones(len(self.rows), bool), np.zeros(len(self.rows), bool)
        untried[[self.rows[trial.config[MODEL]] for trial in study.trials]] = False
        running[[self.rows[trial.config[MODEL]] for trial in study.ledger.running.values()]] = True
        if not untried.any():
            return None
        return {MODEL: list(self.rows)[self._choose(self._posterior(study), untried, running)]}

    def _choose(self, posterior: "_Posterior", untried: NDArray[np.bool_], running: NDArray[np.bool_]) -> int:
        if len(due := self.openers[untried[self.openers]]):
            return int(due[0])
        tenants, models = posterior.pairs
        best = np.full(len(self.wanted), math.inf)
        np.minimum.at(best, tenants, posterior.losses[models])
        for tenant in np.flatnonzero(np.isinf(best)):
            # Until a tenant has a result, its running models stand in for one. If all have failed it opens again.
            best[tenant] = posterior.mean[self.wanted[tenant] & running].min(initial=math.inf)
            if math.isinf(best[tenant]) and (left := self.wanted[tenant] & untried).any():
                return int(np.argmin(np.where(left, self.mean, math.inf)))
        tenants, models = tenants[untried[models]], models[untried[models]]
        # In logarithms, so that gains too small for a float are still told apart.
        gains = log_expected_improvement(best[tenants] - posterior.mean[models], posterior.deviation()[models])
        summed = np.full(len(untried), -math.inf)
        np.logaddexp.at(summed, models, gains)
        return int(models[np.argmax(summed[models] - np.log(self.costs[models]))])

    def _posterior(self, study: StudyView) -> "_Posterior":
        observations, posterior = study.ledger.observations, study.memo.get("summed")
        if posterior is None or posterior.source is not observations:
            posterior = study.memo["summed"] = _Posterior(self, observations)
        for observation in observations[posterior.read :]:
            if math.isfinite(observation.loss):
                posterior.observe(self.rows[observation.trial.config[MODEL]], observation.loss)
        posterior.read = len(observations)
        return posterior


class _Posterior:
    """Without noise. Its covariance is the prior's less the outer product of one vector for each result."""

    def __init__(self, prior: SummedImprovement, source: list[Observation]) -> None:
        self.source, self.read = source, 0
        self.pairs = np.nonzero(prior.wanted)
        self.mean, self.losses = prior.mean.copy(), np.full(len(prior.mean), math.inf)
        self._prior = prior.covariance
        self._variance = prior.covariance.diagonal().copy()
        self._updates, self._rank = np.zeros(prior.covariance.shape), 0

    def observe(self, model: int, loss: float) -> None:
        self.losses[model] = loss
        if self._variance[model] <= DETERMINED * self._prior[model, model]:
            return
        related = self._updates[np.flatnonzero(self._updates[: self._rank, model])]
        deviation = math.sqrt(self._variance[model])
        update = (self._prior[model] - related[:, model] @ related) / deviation
        self.mean += update * (loss - self.mean[model]) / deviation
        self._variance -= update * update
        self._updates[self._rank] = update
        self._rank += 1

    def deviation(self) -> Array:
        return np.sqrt(np.maximum(self._variance, np.maximum(DETERMINED**2 * self._prior.diagonal(), 1e-100)))
