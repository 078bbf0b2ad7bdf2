"""A covariance matrix that a user gives."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, issymmetric

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import refusal, require

ROUNDING = 1e-8  # of the largest variance


def checked_covariance(covariance: Any) -> Array:
    """A copy, as an array. It may be singular."""
    try:
        matrix = np.array(covariance, dtype=float, order="C")
    except (TypeError, ValueError):
        raise refusal("covariance", covariance, "it must be a square table of numbers") from None
    is_square = matrix.ndim == 2 and 0 < len(matrix) == matrix.shape[1]
    require(is_square and bool(np.isfinite(matrix).all()), "covariance", covariance, "it must be square and finite")
    slack = ROUNDING * (np.abs(matrix.diagonal()).max() or 1.0)
    require(issymmetric(matrix) or issymmetric(matrix, atol=slack), "covariance", covariance, "it must be symmetric")
    padded = matrix.copy()
    padded[np.diag_indices(len(matrix))] += slack
    try:
        cholesky(padded.T, overwrite_a=True, check_finite=False)
    except LinAlgError:
        raise refusal("covariance", covariance, "it must be positive semi-definite") from None
    return matrix
