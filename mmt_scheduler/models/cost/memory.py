"""How much memory a configuration needs, from what earlier trials reported."""

import math

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.records import Trial

ENOUGH = 4
RECENT = 200


class MemoryModel:
    """A ridge regression of log peak use, since memory too is mostly a product of hyperparameters."""

    def __init__(self) -> None:
        self._peaks: dict[Trial, float] = {}
        self._weights: Array | None = None
        self._limit = math.inf

    def saw(self, trial: Trial, used: float, limit: float) -> None:
        self._limit = limit
        if self._peaks.get(trial, 0.0) < used < math.inf:
            self._peaks[trial], self._weights = used, None
            if len(self._peaks) > RECENT:
                del self._peaks[next(iter(self._peaks))]

    def fitting(self, points: Array) -> Array:
        """The points that should stay within the limit."""
        if len(self._peaks) < ENOUGH:
            return points
        if self._weights is None:
            features = _features(np.array([trial.point for trial in self._peaks]))
            ridge = np.diag([0.0] + [0.01] * points.shape[1])
            self._weights = np.linalg.solve(features.T @ features + ridge, features.T @ np.log([*self._peaks.values()]))
        return points[_features(points) @ self._weights <= math.log(self._limit)]


def _features(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points - 0.5])
