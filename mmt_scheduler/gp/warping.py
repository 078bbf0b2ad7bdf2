"""Losses as targets that a Gaussian process can model, whatever their unit, outliers or failures."""

import numpy as np
from scipy.special import ndtri

from mmt_scheduler.arrays import Array

# A target is this much the normal quantile of its rank, and for the rest its distance from the median.
RANK_SHARE = 0.5
FAILURE_MARGIN = 0.5
_LARGEST = 1e150


class Warp:
    """An increasing map, made for the given losses, in which infinity stands for a failure.

    Ranks keep close contenders apart and outliers harmless. Distances keep a smooth function smooth; those of the
    worse half are compressed, since how bad a bad result is matters little.
    """

    def __init__(self, losses: Array) -> None:
        self._losses = np.sort(losses[np.isfinite(losses)]).clip(-_LARGEST, _LARGEST)
        count = len(self._losses)
        self.spread = 0.0  # of the better half, in the losses' unit
        self.slope = 0.0  # loss per unit of target, among the best results
        self._targets = np.zeros(count)
        if count and self._losses[0] < self._losses[-1]:
            self._fit(self._losses, count)

    def _fit(self, losses: Array, count: int) -> None:
        ranks = (np.searchsorted(losses, losses, "left") + np.searchsorted(losses, losses, "right")) / 2
        offsets = losses - (losses[(count - 1) // 2] + losses[count // 2]) / 2
        better = offsets[offsets < 0]
        self.spread = float(-better.mean() * 1.25 if len(better) else offsets[offsets > 0][0])
        distances = offsets / self.spread
        distances = np.where(distances > 0, np.log1p(np.log1p(np.abs(distances))) * 1.5, distances)
        self._targets = RANK_SHARE * ndtri(ranks / count) + (1 - RANK_SHARE) * distances.clip(-6.0, 3.0)
        contender = min(max(round(count**0.5), 2), count - 1)
        rise = self._targets[contender] - self._targets[0]
        self.slope = float((losses[contender] - losses[0]) / rise) if rise > 0 else 0.0

    def __call__(self, losses: Array) -> Array:
        if not len(self._losses):
            return np.full(len(losses), 1.0)
        targets = np.interp(losses, self._losses, self._targets)
        targets[np.isinf(losses)] = max(self._targets[-1], 1.0) + FAILURE_MARGIN
        return targets
