"""How long training takes: a Bayesian linear model of log seconds.

    log seconds to reach resource r = intercept + power * log(r / top) + slopes . (x - 1/2)

Products of hyperparameters, such as width times depth over batch size, are what set run times, and in logarithms
those are sums.
"""

import math

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.records import Ledger

SHORTEST = 1e-3  # seconds; no step is free, so no rate is infinite
LONGEST = 1e9
NOISE = 0.3  # in log seconds
INTERCEPT_SPREAD, POWER_SPREAD, SLOPE_SPREAD = 5.0, 0.3, 0.7


def _features(x: Array, resource_share: Array) -> Array:
    return np.column_stack([np.ones(len(x)), np.log(resource_share), x - 0.5])


def _prior(width: int) -> tuple[Array, Array]:
    """The weights' mean, and their precision relative to the noise's."""
    spreads = np.array([INTERCEPT_SPREAD, POWER_SPREAD] + [SLOPE_SPREAD] * width)
    return np.array([0.0, 1.0] + [0.0] * width), (NOISE / spreads) ** 2


def pooled_runtime_prior(inputs: Inputs, levels: Array, seconds: Array, tenant: Indices) -> Array | None:
    """Weights that several tenants have in common, each being slower or faster by a factor of its own."""
    timed = np.flatnonzero(np.isfinite(seconds))
    if not len(timed):
        return None
    features = _features(inputs.x[timed], levels[inputs.level[timed]] / levels.max())
    mean, precision = _prior(inputs.x.shape[1])
    residuals = np.log(seconds[timed].clip(SHORTEST, LONGEST)) - features @ mean
    averaging = (tenant[timed, None] == np.unique(tenant[timed])).astype(float)
    averaging = averaging @ (averaging / averaging.sum(axis=0)).T
    centred = features - averaging @ features
    shift = np.linalg.solve(centred.T @ centred + np.diag(precision), centred.T @ residuals)
    shift[0] = np.mean(residuals - features @ shift)
    return mean + shift


class RuntimeModel:
    def __init__(self, width: int, ledger: Ledger) -> None:
        self._ledger = ledger
        self._shares = np.array(ledger.levels) / ledger.levels[-1]
        self._own_prior, self._precision = _prior(width)
        self._gram, self._moments = np.diag(self._precision), np.zeros(width + 2)
        self._sum_of_squares = 0.0
        self._read = self.count = 0
        self._prior_used: Array | None = None
        self._weights = self._own_prior

    def update(self, shared_prior: Array | None) -> None:
        timed = [seen for seen in self._ledger.observations[self._read :] if not math.isnan(seen.seconds)]
        self._read = len(self._ledger.observations)
        if timed:
            x = np.array([seen.trial.point for seen in timed])
            features = _features(x, self._shares[[seen.rung for seen in timed]])
            targets = np.log(np.clip([seen.seconds for seen in timed], SHORTEST, LONGEST))
            self._gram += features.T @ features
            self._moments += targets @ features
            self._sum_of_squares += float(targets @ targets)
            self.count += len(timed)
        prior = self._own_prior if shared_prior is None else shared_prior
        if timed or prior is not self._prior_used:
            self._weights = np.linalg.solve(self._gram, self._moments + self._precision * prior)
            self._prior_used = prior

    def seconds(self, x: Array) -> Array:
        """Training seconds from scratch to each rung, (m, L)."""
        full = self._weights[0] + (x - 0.5) @ self._weights[2:]
        power = min(max(self._weights[1], 0.1), 3.0)
        return np.exp(np.minimum(full, math.log(LONGEST)))[:, None] * self._shares**power

    def log_deviation(self, x: Array) -> Array:
        """The standard deviation of a run's log seconds, (m,)."""
        weights, data_gram = self._weights, self._gram - np.diag(self._precision)
        misfit = self._sum_of_squares - 2 * weights @ self._moments + weights @ data_gram @ weights
        noise = (3 * NOISE**2 + max(float(misfit), 0.0)) / (3 + max(self.count - len(weights), 0))
        features = _features(x, np.ones(len(x)))
        return np.sqrt(noise * (1 + np.einsum("ij,ji->i", features, np.linalg.solve(self._gram, features.T))))
