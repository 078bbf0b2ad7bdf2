"""A prior over a finite set of configurations from how they did in past studies, after Yu et al."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmt_scheduler.arrays import Array

IMPUTATION_ROUNDS = 5
# The structured covariance counts as this many studies, and more for each configuration.
SHRINKAGE_STUDIES, SHRINKAGE_PER_POINT = 2.0, 0.3
# The spread of the factor by which the usual differences between configurations apply to a new study.
PATTERN_SPREAD = 0.5


class Gaussian(NamedTuple):
    mean: Array  # (p,)
    covariance: Array  # (p, p)

    def given(self, known: Array) -> tuple["Gaussian", float]:
        """Condition on the entries of `known` that are not NaN. Also returns their squared Mahalanobis distance."""
        seen = np.flatnonzero(~np.isnan(known))
        if not len(seen):
            return self, 0.0
        residuals, cross = known[seen] - self.mean[seen], self.covariance[seen]
        solved = np.linalg.solve(cross[:, seen], np.column_stack([residuals, cross]))
        posterior = Gaussian(self.mean + solved[:, 0] @ cross, self.covariance - cross.T @ solved[:, 1:])
        return posterior, float(residuals @ solved[:, 0])


def empirical_prior(table: Array) -> Gaussian:
    """From a row for each study and a column for each configuration, with NaN where it was not tried."""
    missing = np.isnan(table)
    offsets = np.nanmean(table, axis=1, keepdims=True)
    effects = np.nansum(table - offsets, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    prior = _shrunk(np.where(missing, offsets + effects, table), missing)
    for _ in range(IMPUTATION_ROUNDS if missing.any() else 0):
        prior = _shrunk(np.array([prior.given(row)[0].mean for row in table]), missing)
    return prior


def _shrunk(table: Array, missing: NDArray[np.bool_]) -> Gaussian:
    """A few studies give a covariance of low rank, which would be sure of everything after a few results.

    So it is mixed with one in which studies differ by an offset, and each result by noise of its own.
    """
    studies, points = table.shape
    mean = table.mean(axis=0)
    centred = table - mean
    offsets, pattern = centred.mean(axis=1, keepdims=True), mean - mean.mean()
    squares = (centred - offsets) ** 2
    usual = max(squares.sum() / max((~missing).sum() - points, 1), 1e-2 * pattern.var(), 1e-12)
    own = (squares.sum(axis=0) + 4 * usual) / ((~missing).sum(axis=0) + 3)
    structured = (np.mean(offsets**2) + usual) + np.diag(own)
    weight = SHRINKAGE_STUDIES + SHRINKAGE_PER_POINT * points
    covariance = (centred.T @ centred + weight * structured) / (studies - 1 + weight)
    return Gaussian(mean, covariance + PATTERN_SPREAD**2 * np.outer(pattern, pattern))
