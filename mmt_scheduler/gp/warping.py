"""Losses as targets that a Gaussian process can model, whatever their unit, outliers or failures."""

import numpy as np
import scipy

from mmt_scheduler.arrays import Array

# With many results, this much of a target is the normal quantile of its rank; the rest is its distance from the median.
RANK_SHARE = 0.35
# A few results may lie close together by chance, so a spread known from elsewhere counts as this many trials.
PRIOR_TRIALS = 5.0
FAILURE_MARGIN = 0.5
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

    Ranks keep close contenders apart and outliers harmless. Distances keep a smooth function smooth; those of the
    worse half are compressed, since how bad a bad result is matters little.
    """

    def __init__(self, losses: Array, trials: int = 0, prior_spread: float = 0.0) -> None:
        self._losses = ordered = _finite_in_order(losses)
        self._targets = np.zeros(len(ordered))
        self._doubt = PRIOR_TRIALS / (PRIOR_TRIALS + max(trials - 1, 0))
        # Loss per unit of target, among the best results. While all are equal, each trial lowers the hope of more.
        self.slope = prior_spread * 0.6 ** max(trials - 1, 0)
        if len(ordered) and ordered[0] < ordered[-1]:
            self._fit(ordered, prior_spread)

    def _fit(self, losses: Array, prior_spread: float) -> None:
        count, offsets = len(losses), _offsets(losses)
        spread = _spread(offsets)
        if prior_spread:
            # Results on a plateau agree to many digits, which says little about what lies beyond it.
            spread = max(spread, prior_spread * self._doubt**4) ** (1 - self._doubt) * prior_spread**self._doubt
        distances = offsets.clip(-6 * spread, 7 * spread) / spread
        distances = np.where(distances > 0, np.log1p(np.abs(distances)), distances)
        ranks = (np.searchsorted(losses, losses, "left") + np.searchsorted(losses, losses, "right")) / 2
        rank_share = RANK_SHARE * (1 - self._doubt)
        self._targets = rank_share * scipy.special.ndtri(ranks / count) + (1 - rank_share) * distances
        contender = min(max(round(count**0.5), 2), count - 1)
        rise = self._targets[contender] - self._targets[0]
        among_the_best = float((losses[contender] - losses[0]) / rise) if rise > 0 else 0.0
        self.slope = among_the_best + self._doubt**2 * (spread - among_the_best)

    def __call__(self, losses: Array) -> Array:
        """It goes on below the best of the losses that it was made for."""
        if not len(self._losses):
            return np.full(len(losses), 1.0)
        targets = np.interp(losses, self._losses, self._targets)
        if self.slope:
            targets -= np.arcsinh((self._losses[0] - losses.clip(-_LARGEST, self._losses[0])) / self.slope)
        targets[np.isinf(losses)] = max(self._targets[-1], 1.0) + FAILURE_MARGIN
        return targets
