"""Losses as targets that a Gaussian process can model, whatever their unit, outliers or failures."""

import numpy as np
import scipy

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array

FAILURE_MARGIN = 0.5
OUTLIER = 2.0  # deviations from the middle, beyond which a smooth warp grows as a logarithm
_LARGEST = 1e150


def _finite_in_order(losses: Array) -> Array:
    return np.sort(losses[np.isfinite(losses)]).clip(-_LARGEST, _LARGEST)


def _offsets(ordered: Array) -> Array:
    return ordered - (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _spread(offsets: Array) -> float:
    better = offsets[offsets < 0]
    if len(better):
        return float(-better.sum() / len(better) * 1.25)  # a normal's deviation, from its mean absolute value
    return float(offsets[offsets > 0][0]) if offsets[-1] > 0 else 0.0


def spread_of(losses: Array) -> float:
    """How widely the better half of the losses differ; 0 if they say nothing."""
    ordered = _finite_in_order(losses)
    return _spread(_offsets(ordered)) if len(ordered) else 0.0


class Warp:
    """An increasing map, made for the given losses, in which infinity stands for a failure.

    Ranks keep close contenders apart and outliers harmless. Logarithms of the distance from the best keep a smooth
    function smooth; those of the worse half are compressed again, since how bad a bad result is matters little.
    """

    def __init__(self, losses: Array) -> None:
        self._losses = ordered = _finite_in_order(losses)
        self._targets: Array = np.zeros(len(ordered))
        self.slope = 0.0  # loss per unit of target, among the best results
        if len(ordered) and ordered[0] < ordered[-1]:
            self._fit(ordered)

    def _fit(self, losses: Array) -> None:
        count, excess = len(losses), losses - losses[0]
        middle = max(excess[(count - 1) // 2] + excess[count // 2], excess[excess > 0][0])
        # From the least that so many normal draws would give, at the best, to 0 at the median.
        logs = (np.log2(1 + 2 * (np.minimum(excess, 1e6 * middle) / middle)) - 1) * -scipy.special.ndtri(0.5 / count)
        distances = np.where(logs > 0, np.log1p(np.abs(logs)), logs)
        ranks = (np.searchsorted(losses, losses, "left") + np.searchsorted(losses, losses, "right")) / 2
        self._targets = tuned.RANK_SHARE * scipy.special.ndtri(ranks / count) + (1 - tuned.RANK_SHARE) * distances
        contender = round((count - 1) ** 0.5)
        rise = self._targets[contender] - self._targets[0]
        self.slope = float(excess[contender] / rise) if rise > 0 else 0.0

    def __call__(self, losses: Array) -> Array:
        """It goes on below the best of the losses that it was made for."""
        if not len(self._losses):
            return np.full(len(losses), 1.0)
        targets = np.interp(losses, self._losses, self._targets)
        if self.slope:
            targets -= np.arcsinh((self._losses[0] - losses.clip(-_LARGEST, self._losses[0])) / self.slope)
        targets[np.isinf(losses)] = max(self._targets[-1], 1.0) + FAILURE_MARGIN
        return targets

    def losses(self, targets: Array) -> Array:
        """The way back, which is straight below the best."""
        return np.interp(targets, self._targets, self._losses) - self.slope * np.maximum(self._targets[0] - targets, 0)

    def anywhere(self, losses: Array) -> Array:
        """For a bound, which can also lie beyond the worst of the losses that it was made for."""
        if not len(self._losses):
            return self(losses)
        beyond = np.maximum(losses - self._losses[-1], 0.0) / (float(np.ptp(self._losses)) or 1.0)
        return self(losses) + np.arcsinh(beyond)


class SmoothWarp(Warp):
    """For a value whose whole range matters: standardised, with its outliers drawn in.

    Times and sizes are products of hyperparameters, so values of one sign are taken in logarithms.
    """

    def __init__(self, losses: Array) -> None:
        self._losses = ordered = _finite_in_order(losses)
        self.slope, self._middle, self._spread = 0.0, 0.0, 1.0
        self._sign = int(np.sign(ordered[0])) if len(ordered) and np.sign(ordered[0]) == np.sign(ordered[-1]) else 0
        if len(ordered):
            values = self._straightened(ordered)
            self._middle = float(np.median(values))
            gaps = np.abs(values - self._middle)
            self._spread = float(np.quantile(gaps, 0.68) or gaps.max()) or (
                1.0 if self._sign else abs(self._middle) or 1.0
            )
        self._targets = self.anywhere(ordered)

    def __call__(self, losses: Array) -> Array:
        return np.where(np.isinf(losses), self._targets.max(initial=1.0) + FAILURE_MARGIN, self.anywhere(losses))

    def anywhere(self, losses: Array) -> Array:
        if not len(self._losses):
            return np.ones(len(losses))
        offsets = (self._straightened(losses.clip(-_LARGEST, _LARGEST)) - self._middle) / self._spread
        return OUTLIER * np.arcsinh(offsets / OUTLIER)

    def _straightened(self, losses: Array) -> Array:
        return self._sign * np.log(np.maximum(self._sign * losses, 1 / _LARGEST)) if self._sign else losses
