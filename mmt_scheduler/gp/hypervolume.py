"""Pareto fronts, and the expected improvement of the volume that one dominates. Lower is better on every axis.

The front's coordinates cut each of k axes at knots. A new point y gains the part of each undominated cell that lies
above it. With independent normal coordinates, the expectation of that is a product over the axes of

    E[length of (lower, upper) above y] = EI(upper) - EI(lower),    where EI(t) = E[max(t - y, 0)].

The last k - 1 axes are summed first, into a cross-section for each cell of the first. That one holds the learning
curve, so it is asked about many outcomes of the same candidate.
"""

import math

import numpy as np
import scipy

from mmt_scheduler.arrays import Array, Indices

# For each axis, by their number. A larger front is rounded down to these, which understates the gain beside it.
MOST_KNOTS = {1: 1, 2: 40, 3: 30, 4: 14}


def undominated(points: Array, *, ties: bool = False) -> Indices:
    """The rows that no other beats, in order of the first axis. Of equal ones that is the first, or with `ties` all."""
    order = np.lexsort(points.T[::-1])
    ranked, is_kept = points[order], np.ones(len(points), bool)
    if points.shape[1] == 2:
        is_kept[1:] = ranked[1:, 1] < np.minimum.accumulate(ranked[:-1, 1])
    else:
        row = 0
        while is_kept[row:].any():
            row += int(is_kept[row:].argmax()) + 1
            is_kept[row:] &= (ranked[row:] < ranked[row - 1]).any(axis=1)
    if ties:
        differs = np.append(True, (ranked[1:] != ranked[:-1]).any(axis=1))[: len(points)]
        is_kept = is_kept[differs][np.cumsum(differs) - 1]
    return order[is_kept]


class OpenVolume:
    """What lies below `reference`, (k,), and is not dominated by any of `points`, (n, k)."""

    def __init__(self, points: Array, reference: Array) -> None:
        points = points[(points < reference).all(axis=1)]
        front = points[undominated(points)]
        self._knots = [_knots(values, end, len(reference)) for values, end in zip(front.T, reference, strict=True)]
        is_dominated = np.zeros([len(knots) for knots in self._knots], bool)
        corners = (np.searchsorted(knots, values, "right") for knots, values in zip(self._knots, front.T, strict=True))
        is_dominated[tuple(corners)] = True
        for axis in range(len(reference)):
            is_dominated = np.logical_or.accumulate(is_dominated, axis)
        self._is_open = 1.0 - is_dominated.reshape(len(is_dominated), -1).T

    def cross_sections(self, means: Array, deviations: Array) -> Array:
        """From the last axes' predictions, (..., k - 1), the area to be gained at each cell of the first, (..., c)."""
        areas = np.ones((*means.shape[:-1], 1))
        for axis in range(means.shape[-1]):
            lengths = self._lengths(axis + 1, means[..., axis], deviations[..., axis])
            areas = (areas[..., None] * lengths[..., None, :]).reshape(*means.shape[:-1], -1)
        return areas @ self._is_open

    def gain(self, mean: Array, deviation: Array, cross_sections: Array) -> Array:
        """The expected volume, given the first axis's prediction, (...)."""
        return (self._lengths(0, mean, deviation) * cross_sections).sum(axis=-1)

    def _lengths(self, axis: int, mean: Array, deviation: Array) -> Array:
        z = (self._knots[axis] - mean[..., None]) / deviation[..., None]
        improvement = z * scipy.special.ndtr(z) + np.exp(z * z / -2) / math.sqrt(2 * math.pi)
        return np.maximum(np.diff(improvement, prepend=0.0), 0.0) * deviation[..., None]


def _knots(values: Array, end: float, axes: int) -> Array:
    knots = np.unique(values)
    if len(knots) > MOST_KNOTS[axes]:
        knots = knots[np.linspace(0, len(knots) - 1, MOST_KNOTS[axes]).round().astype(int)]
    return np.append(knots, end)
