"""Intervals for figures that come as one number, or one row of numbers, for each seed."""

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness.scoring import Estimate, bootstrap


def average(values: ArrayLike) -> Estimate:
    sample = np.asarray(values, float)
    return bootstrap(lambda rows: float(sample[rows].mean()), len(sample))


def ratio(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of the means over seeds, resampled in pairs. Each column has its own ratio, and these are averaged."""
    above, below = np.asarray(numerators, float), np.asarray(denominators, float)
    with np.errstate(divide="ignore", invalid="ignore"):  # A few seeds can all have no regret left.
        return bootstrap(lambda rows: float(np.mean(above[rows].sum(axis=0) / below[rows].sum(axis=0))), len(above))
