"""How long training takes: a Bayesian linear model of the log pace on the way to each rung.

    log pace = intercept + (is it past the first rung) * (later + growth * log(r / top)) + slopes . (x - 1/2)

Pace is seconds per whole run's worth of resource. Products of hyperparameters, such as width times depth over batch
size, are what set it, and in logarithms those are sums. The first rung stands apart because loading data falls there.
"""

import math
from typing import Any

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.records import Ledger

SHORTEST = 1e-3  # seconds; no step is free, so no rate is infinite
LONGEST = 1e9
NOISE = 0.3  # in log seconds
INTERCEPT_SPREAD, LATER_SPREAD, GROWTH_SPREAD, SLOPE_SPREAD = 5.0, 1.5, 0.1, 1.0


def _level_features(levels: Array) -> Array:
    later = levels > levels.min()
    return np.column_stack([np.ones(len(levels)), later, later * np.log(levels / levels.max())])


def _precision(width: int) -> Array:
    """Of the weights, relative to the noise's."""
    return (NOISE / np.array([INTERCEPT_SPREAD, LATER_SPREAD, GROWTH_SPREAD] + [SLOPE_SPREAD] * width)) ** 2


def _first_guess(is_whole: Any) -> Array:
    return np.concatenate([np.zeros(3), tuned.LOG_COST_OF_SIZE * is_whole])


def pooled_runtime_prior(is_whole: Any, inputs: Inputs, levels: Array, paces: Array, tenant: Indices) -> Array | None:
    """Weights that several tenants have in common, each being slower or faster by a factor of its own."""
    timed = np.flatnonzero(np.isfinite(paces))
    if not len(timed):
        return None
    features = np.hstack([_level_features(levels)[inputs.level[timed]], inputs.x[timed] - 0.5])
    targets = np.log(paces[timed].clip(SHORTEST, LONGEST))
    members = (tenant[timed, None] == np.unique(tenant[timed])).astype(float)
    centred = features - members @ (members.T @ features / members.sum(axis=0)[:, None])
    precision = _precision(len(is_whole))
    moments = centred.T @ targets + precision * _first_guess(is_whole)
    weights = np.linalg.solve(centred.T @ centred + np.diag(precision), moments)
    weights[0] = np.mean(targets - features @ weights)
    return weights


class RuntimeModel:
    def __init__(self, is_whole: Any, ledger: Ledger) -> None:
        """`is_whole` marks the columns that hold whole numbers."""
        self._ledger, width = ledger, len(is_whole)
        self._own_prior = _first_guess(is_whole)
        levels = np.array(ledger.levels, float)
        self._by_rung, self._stretches = _level_features(levels), np.diff(levels, prepend=0.0) / levels[-1]
        self._precision = _precision(width)
        self._gram, self._moments = np.diag(self._precision), np.zeros(width + 3)
        self._sum_of_squares = 0.0
        self._read = self.count = 0
        self._prior: Array | None = None
        self._solve()

    def update(self, shared_prior: Array | None) -> None:
        if self._read == len(self._ledger.observations) and shared_prior is self._prior:
            return
        timed = [seen for seen in self._ledger.observations[self._read :] if not math.isnan(seen.pace)]
        self._read, self._prior = len(self._ledger.observations), shared_prior
        if timed:
            x = np.array([seen.trial.point for seen in timed])
            features = np.hstack([self._by_rung[[seen.rung for seen in timed]], x - 0.5])
            targets = np.log([min(max(seen.pace, SHORTEST), LONGEST) for seen in timed])
            self._gram += features.T @ features
            self._moments += targets @ features
            self._sum_of_squares += float(targets @ targets)
            self.count += len(timed)
        self._solve()

    def seconds(self, x: Array) -> Array:
        """Training seconds from scratch to each rung, (m, L)."""
        return np.exp(np.minimum((x - 0.5) @ self._weights[3:], math.log(LONGEST)))[:, None] * self._at_centre

    @property
    def whole_run(self) -> float:
        """Training seconds at the centre of the space."""
        return float(self._at_centre[-1])

    def log_deviation(self, x: Array) -> Array:
        """The standard deviation of a run's log seconds, (m,)."""
        weights, data_gram = self._weights, self._gram - np.diag(self._precision)
        misfit = self._sum_of_squares - 2 * weights @ self._moments + weights @ data_gram @ weights
        noise = (3 * NOISE**2 + max(float(misfit), 0.0)) / (3 + max(self.count - len(weights), 0))
        features = np.hstack([self._by_rung[[-1] * len(x)], x - 0.5])
        return np.sqrt(noise * (1 + np.einsum("ij,ji->i", features, np.linalg.solve(self._gram, features.T))))

    def _solve(self) -> None:
        pull = self._precision * (self._own_prior if self._prior is None else self._prior)
        self._weights = np.linalg.solve(self._gram, self._moments + pull)
        self._at_centre = np.cumsum(np.exp(self._by_rung @ self._weights[:3]) * self._stretches)
