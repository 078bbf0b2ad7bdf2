"""The covariance of learning curves: a Matern-5/2 kernel over configurations, joined to tables over levels.

    k((x, r), (x', r')) = correlation * amplitude[r, r'] + offset[r, r'] + own[r, r'] * (same trial)
    correlation = (1 - additive) * matern(|x - x'|^2 / lengths^2 + distance[r, r'])
                  + additive * sum over columns of importance * cos(pi * (x - x'))

The additive part learns each hyperparameter's main effect from few results, and lets the Matern part stay local.
x is a point of the unit cube, (d,). r is the index of a resource level, one of L. Each table is (L, L).
"""

import math
from collections.abc import Callable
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


def squared_distances(a: Array, b: Array) -> Array:
    """|a_i - b_j|^2 from one matrix product: the norms ride along as two more columns."""
    return np.abs(_with_norms_first(a, np.float64) @ _with_norms_last(b, np.float64))


def _with_norms_first(a: Array, dtype: type) -> Array:
    left: Array = np.empty((len(a), a.shape[1] + 2), dtype)
    left[:, :-2], left[:, -2], left[:, -1] = a, (a * a).sum(axis=1), 1.0
    return left


def _with_norms_last(b: Array, dtype: type) -> Array:
    right: Array = np.empty((b.shape[1] + 2, len(b)), dtype)
    right[:-2], right[-2], right[-1] = -2 * b.T, 1.0, (b * b).sum(axis=1)
    return right


def matern(scaled_squares: Array) -> Array:
    """Matern-5/2 of 5 * distance^2, which it overwrites."""
    root = np.sqrt(scaled_squares)
    scaled_squares *= 1 / 3
    scaled_squares += root
    scaled_squares += 1
    np.negative(root, out=root)
    scaled_squares *= np.exp(root, out=root)
    return scaled_squares


def _matern_slope(scaled_squares: Array) -> Array:
    root = np.sqrt(scaled_squares)
    return (1 + root) * np.exp(-root) / -6


def squared_exponential(scaled_squares: Array) -> Array:
    """Of 5 * distance^2, which it overwrites."""
    scaled_squares *= -0.1
    return np.exp(scaled_squares, out=scaled_squares)


def _squared_exponential_slope(scaled_squares: Array) -> Array:
    return -0.1 * np.exp(-0.1 * scaled_squares)


class Profile(NamedTuple):
    """How correlation falls with distance."""

    correlation: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # its derivative
    has_additive_part: bool


MATERN = Profile(matern, _matern_slope, True)
SQUARED_EXPONENTIAL = Profile(squared_exponential, _squared_exponential_slope, False)


def waves(x: Array) -> Array:
    """Features whose products are cos(pi * (x - x')) for each column: half a period holds a slope or a bowl."""
    return np.hstack([np.cos(math.pi * x), np.sin(math.pi * x)])


def importance(lengths: Array) -> Array:
    """Each column's part of the additive kernel, twice over, as `waves` has two features for each."""
    return np.tile(lengths**-2 / np.sum(lengths**-2), 2)


class Kernel:
    def __init__(self, lengths: Array, additive: float, tables: Tables, profile: Profile = MATERN) -> None:
        self.lengths, self.tables, self.profile = lengths, tables, profile
        self.additive = additive if len(lengths) else 0.0
        self._stretch = math.sqrt(5) / lengths
        self.wave_weights = importance(lengths) * self.additive / (1 - self.additive)
        self.has_distance = bool(tables.distance.any())
        # The covariance between the levels of one trial, (L, L).
        correlation = (1 - self.additive) * profile.correlation(5 * tables.distance) + self.additive
        self.along_curve = correlation * tables.amplitude + tables.offset + tables.own
        self._variance = np.diagonal(self.along_curve)
        self.by_level = np.array([(1 - self.additive) * tables.amplitude, tables.offset])

    def __call__(self, a: Inputs, b: Inputs, dtype: type = np.float64) -> Array:
        """The (len(a), len(b)) covariance, without noise."""
        return self.against(b, dtype)(a)

    def against(self, b: Inputs, dtype: type = np.float64) -> "Cross":
        """For many calls with the same second argument."""
        return Cross(self, b, dtype)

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


class Cross:
    """The covariance of any inputs with fixed ones, all of whose share of the work is done once."""

    def __init__(self, kernel: Kernel, fixed: Inputs, dtype: type) -> None:
        self._kernel, self._fixed, self._dtype = kernel, fixed, dtype
        self._right = _with_norms_last(kernel.scaled(fixed.x), dtype)
        self._waves: Array = (waves(fixed.x) * kernel.wave_weights).T.astype(dtype)
        self._amplitude, self._offset = kernel.by_level.take(fixed.level, axis=2).astype(dtype)

    def __call__(self, inputs: Inputs) -> Array:
        # Candidates are usually all at one level, and then one row of each table serves them all.
        levels = inputs.level[:1] if (inputs.level == inputs.level[:1]).all() else inputs.level
        covariance = self._correlation(inputs.x, levels)
        covariance *= self._amplitude.take(levels, axis=0)
        covariance += self._offset.take(levels, axis=0)
        if len(inputs) and inputs.trial.max() != NO_TRIAL:
            rows, columns = np.nonzero(inputs.same_trial(self._fixed))
            covariance[rows, columns] += self._kernel.tables.own[inputs.level[rows], self._fixed.level[columns]]
        return covariance

    def curves(self, x: Array, trial: Indices, levels: Indices) -> Array:
        """Each of m configurations at each of K levels, (m, K, n). The costly part does not depend on the level."""
        if self._kernel.has_distance:
            inputs = Inputs(x.repeat(len(levels), axis=0), np.tile(levels, len(x)), trial.repeat(len(levels)))
            return self(inputs).reshape(len(x), len(levels), len(self._fixed))
        covariance = self._correlation(x, levels)[:, None] * self._amplitude[levels] + self._offset[levels]
        rows, columns = np.nonzero((trial[:, None] == self._fixed.trial) & (self._fixed.trial != NO_TRIAL))
        covariance[rows, :, columns] += self._kernel.tables.own[self._fixed.level[columns, None], levels]
        return covariance

    def _correlation(self, x: Array, levels: Indices) -> Array:
        """Over 1 - additive, a factor that the amplitudes carry."""
        kernel = self._kernel
        squares = _with_norms_first(kernel.scaled(x), self._dtype) @ self._right
        np.abs(squares, out=squares)  # rounding can leave a zero slightly negative
        if kernel.has_distance:
            squares += 5 * kernel.tables.distance.take(self._fixed.level, axis=1).take(levels, axis=0)
        correlation = kernel.profile.correlation(squares)
        if kernel.additive:
            correlation += waves(x.astype(self._dtype, copy=False)) @ self._waves
        return correlation
