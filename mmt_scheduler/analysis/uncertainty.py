"""The measure of a prior that bounds the regret of MM-GP-EI."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from mmt_scheduler.checks import check_count, require
from mmt_scheduler.gp.covariance import checked_covariance

MAX_MODELS = 20  # every subset is tried, and twenty models have up to 184,756 of a size
SUBSETS_AT_ONCE = 4096
SINGULAR = 1e-10  # an eigenvalue of correlations, or a share of a variance, that counts as zero


def maximum_incremental_uncertainty(covariance: ArrayLike, size: int) -> float:
    """The largest standard deviation that a model can have once `size - 1` others are known. Exact, for up to 20."""
    matrix = checked_covariance(covariance)
    require(len(matrix) <= MAX_MODELS, "len(covariance)", len(matrix), f"it must be at most {MAX_MODELS}")
    check_count("size", size, at_most=len(matrix))
    uncertain = matrix.diagonal() > 0
    scales = np.sqrt(matrix.diagonal()[uncertain])
    if size == 1:
        return float(scales.max(initial=0.0))
    correlation = matrix[uncertain][:, uncertain] / np.outer(scales, scales)
    subsets, largest = itertools.combinations(range(len(scales)), size - 1), 0.0
    while len(known := np.array(list(itertools.islice(subsets, SUBSETS_AT_ONCE)))):
        blocks = correlation[known[:, :, None], known[:, None, :]]
        regular = np.linalg.eigvalsh(blocks)[:, 0] > SINGULAR  # the others count as zero by definition
        cross = correlation[known[regular]]
        left = 1 - (cross * np.linalg.solve(blocks[regular], cross)).sum(axis=1)
        largest = max(largest, (np.sqrt(np.where(left > SINGULAR, left, 0.0)) * scales).max(initial=0.0))
    return float(largest)
