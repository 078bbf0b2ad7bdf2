"""The covariance of learning curves: a Matern-5/2 kernel over configurations, joined to tables over levels.

    k((x, r), (x', r')) = matern(|x - x'|^2 / lengths^2 + distance[r, r']) * amplitude[r, r']
                          + offset[r, r'] + own[r, r'] * (same trial)

x is a point of the unit cube, (d,). r is the index of a resource level, one of L. Each table is (L, L).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, Indices

NO_TRIAL = -1


class Tables(NamedTuple):
    amplitude: Array  # how configurations differ
    offset: Array  # what all configurations have in common
    own: Array  # what a trial shares with itself alone
    distance: Array  # added to the squared distance, for kernels that take the level as one more input
    noise: Array  # (L,) variance of a report
    mean: Array  # (L,)


@dataclass(frozen=True, slots=True)
class Inputs:
    x: Array  # (n, d)
    level: Indices  # (n,)
    trial: Indices  # (n,); NO_TRIAL for a configuration that has not run

    @classmethod
    def at(cls, x: Array, level: int = 0) -> "Inputs":
        """New configurations, all at one level."""
        return cls(x, np.full(len(x), level), np.full(len(x), NO_TRIAL))

    def at_level(self, level: int) -> "Inputs":
        return Inputs(self.x, np.full(len(self), level), self.trial)

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, rows: slice | Indices) -> "Inputs":
        return Inputs(self.x[rows], self.level[rows], self.trial[rows])

    def __add__(self, other: "Inputs") -> "Inputs":
        return Inputs(
            np.concatenate([self.x, other.x]),
            np.concatenate([self.level, other.level]),
            np.concatenate([self.trial, other.trial]),
        )

    def same_trial(self, other: "Inputs") -> Any:
        return (self.trial[:, None] == other.trial) & (other.trial != NO_TRIAL)


def squared_distances(a: Array, b: Array, dtype: type = np.float64) -> Array:
    """|a_i - b_j|^2 from one matrix product: the norms ride along as two more columns."""
    left, right = np.ones((len(a), a.shape[1] + 2), dtype), np.ones((len(b), b.shape[1] + 2), dtype)
    left[:, :-2], left[:, -2] = a, np.einsum("ij,ij->i", a, a)
    right[:, :-2], right[:, -1] = -2 * b, np.einsum("ij,ij->i", b, b)
    product = left @ right.T
    return np.abs(product, out=product)  # rounding can leave a zero slightly negative


def matern(scaled_squares: Array) -> Array:
    """Matern-5/2 of 5 * distance^2, which it overwrites."""
    root = np.sqrt(scaled_squares)
    scaled_squares *= 1 / 3
    scaled_squares += root
    scaled_squares += 1
    np.negative(root, out=root)
    scaled_squares *= np.exp(root, out=root)
    return scaled_squares


class Kernel:
    def __init__(self, lengths: Array, tables: Tables) -> None:
        self.lengths = lengths
        self.tables = tables
        self._stretch = math.sqrt(5) / lengths
        self._has_distance = bool(tables.distance.any())
        # The covariance between the levels of one trial, (L, L).
        self.along_curve = matern(5 * tables.distance) * tables.amplitude + tables.offset + tables.own
        self._variance = np.diagonal(self.along_curve)

    def __call__(self, a: Inputs, b: Inputs, dtype: type = np.float64) -> Array:
        """The (len(a), len(b)) covariance, without noise."""
        # Candidates are usually all at one level, and then one row of each table serves them all.
        levels = a.level[:1] if (a.level == a.level[:1]).all() else a.level

        def spread(table: Array) -> Array:
            return table.astype(dtype, copy=False).take(b.level, axis=1).take(levels, axis=0)

        squares = squared_distances(self.scaled(a.x), self.scaled(b.x), dtype)
        if self._has_distance:
            squares += 5 * spread(self.tables.distance)
        covariance = matern(squares)
        covariance *= spread(self.tables.amplitude)
        covariance += spread(self.tables.offset)
        if len(a) and a.trial.max() != NO_TRIAL:
            covariance += a.same_trial(b) * spread(self.tables.own)
        return covariance

    def scaled(self, x: Array) -> Array:
        # Centring keeps the norms small, and with them the rounding error of their difference.
        return (x - 0.5) * self._stretch

    def variance(self, inputs: Inputs) -> Array:
        return self._variance[inputs.level]

    def noisy(self, inputs: Inputs) -> Array:
        """The covariance of reports at the inputs."""
        covariance = self(inputs, inputs)
        np.fill_diagonal(covariance, self.variance(inputs) + self.tables.noise[inputs.level])
        return covariance
