"""A Cholesky factor that grows by rows.

What is stored is the inverse of L, where K = L L'. Solves then become matrix products, which BLAS runs faster than
triangular solves.
"""

import logging

import numpy as np
import scipy

from mmt_scheduler.arrays import Array

logger = logging.getLogger(__name__)

_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)


def cholesky(covariance: Array) -> Array:
    """The lower factor, with growing jitter on the diagonal if the matrix is singular."""
    lower, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True)
    for jitter in _JITTERS:
        if not failed:
            break
        logger.info("A covariance of %d points is singular; adding jitter of %g.", len(covariance), jitter)
        size = max(float(np.abs(np.diagonal(covariance)).mean()), 1.0)
        lower, failed = scipy.linalg.lapack.dpotrf(covariance + jitter * size * np.eye(len(covariance)), lower=True)
    if failed or not np.isfinite(np.diagonal(lower)).all():
        raise np.linalg.LinAlgError(f"the covariance of {len(covariance)} points is not positive definite")
    return lower


def inverse_cholesky(covariance: Array) -> Array:
    return scipy.linalg.lapack.dtrtri(cholesky(covariance), lower=True, overwrite_c=True)[0]


class Factor:
    def __init__(self) -> None:
        self.size = 0
        self._buffer: Array = np.zeros((0, 0))
        self._single: Array | None = None

    @property
    def inverse(self) -> Array:
        """The inverse of L, (n, n)."""
        if self._buffer.ndim == 1:
            triangle, self._buffer = self._buffer, np.zeros((self.size, self.size))
            self._buffer[np.tri(self.size, dtype=bool)] = triangle
        return self._buffer[: self.size, : self.size]

    def append(self, cross: Array, corner: Array) -> None:
        """Add k points, given their covariance with the old ones, (k, n), and with each other, (k, k)."""
        old, new = self.size, self.size + len(corner)
        rows = cross @ self.inverse.T
        inverse_corner = inverse_cholesky(corner - rows @ rows.T)
        if new > len(self._buffer):
            self._buffer = np.pad(self.inverse, (0, new - old + new // 4 + 4))
        self._buffer[old:new, :old] = -inverse_corner @ (rows @ self.inverse)
        self._buffer[old:new, old:new] = inverse_corner
        self.size, self._single = new, None

    def truncate(self, size: int) -> None:
        """Forget the latest points."""
        self._buffer, self.size, self._single = self.inverse, size, None

    def drop_caches(self) -> None:
        """Keep only the triangle, until the next use."""
        if self._buffer.ndim == 2:
            self._buffer, self._single = self.inverse[np.tri(self.size, dtype=bool)], None

    def whiten(self, rows: Array) -> Array:
        """Solve L v = row for each of the (m, n) rows, in their precision. Float32 rows are overwritten."""
        if rows.dtype != np.float32 or not self.size:
            return rows @ self.inverse.T
        if self._single is None:
            self._single = self.inverse.astype(np.float32, order="C")
        # The transposes hand BLAS column-major views, so that nothing is copied.
        return scipy.linalg.blas.strmm(1.0, self._single.T, rows.T, lower=False, trans_a=True, overwrite_b=True).T

    def __getstate__(self) -> dict[str, object]:
        return {"size": self.size, "_buffer": self.inverse.copy(), "_single": None}
