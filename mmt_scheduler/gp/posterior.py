"""Predictions of a Gaussian process, given n reports and p pending ones."""

from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.factor import Factor, inverse_cholesky
from mmt_scheduler.gp.kernel import Cross, Inputs, Kernel

# Candidates are scored this many at a time, so that a block's covariance stays in the cache.
BLOCK = 512
# The error that float32 may bring to a mean or variance of unit size before float64 takes over.
FLOAT32_TOLERANCE = 2e-3


class Prediction(NamedTuple):
    mean: Array  # (m,), less the prior mean
    variance: Array  # (m,), of the function, once the pending reports are in
    sway: Array  # (m, p): how the mean moves with each pending report's standardised surprise


class Posterior:
    def __init__(self, kernel: Kernel, inputs: Inputs) -> None:
        self.kernel = kernel
        self.inputs = inputs[:0]
        self.factor = Factor()
        self.extend(inputs)

    def extend(self, inputs: Inputs) -> None:
        """Append rows to the factor. The targets and the pending inputs must then be given again."""
        if len(inputs):
            together = self.inputs + inputs
            self.factor.append(*self._split(self.kernel(inputs, together), inputs))
            self.inputs = together
        self._forget_targets()

    def truncate(self, size: int) -> None:
        self.factor.truncate(size)
        self.inputs = self.inputs[:size]
        self._forget_targets()

    def _forget_targets(self) -> None:
        self.whitened: Array = np.zeros(len(self.inputs))
        self.await_reports(self.inputs[:0])

    def condition(self, residuals: Array) -> None:
        """Take the targets less their prior mean. New targets for the same inputs cost only O(n^2)."""
        self.whitened = self.factor.inverse @ residuals

    def await_reports(self, pending: Inputs) -> tuple[Array, Array]:
        """Account for reports still to come. Returns their mean, (p,), and the factor of their covariance, (p, p)."""
        self._known = self.inputs + pending if len(pending) else self.inputs
        self.pending = pending
        self._crosses: dict[type, Cross] = {}
        if not len(pending):
            self._pending_rows: Array = np.zeros((0, len(self.inputs)))
            self._pending_inverse: Array = np.zeros((0, 0))
            return np.zeros(0), np.zeros((0, 0))
        cross, corner = self._split(self._cross(np.float64)(pending), pending)
        self._pending_rows = self.factor.whiten(cross)
        covariance = corner - self._pending_rows @ self._pending_rows.T
        self._pending_inverse = inverse_cholesky(covariance)
        return self._pending_rows @ self.whitened, covariance @ self._pending_inverse.T

    def drop_caches(self) -> None:
        self._crosses.clear()
        self.factor.drop_caches()

    def predict(self, inputs: Inputs, *, rough: bool = False) -> Prediction:
        """`rough` allows float32 where the conditioning does."""
        dtype = np.float32 if rough and self.float32_error() < FLOAT32_TOLERANCE else np.float64
        if len(inputs) <= BLOCK:
            return self._predict_block(inputs, dtype)
        blocks = [self._predict_block(inputs[i : i + BLOCK], dtype) for i in range(0, len(inputs), BLOCK)]
        return Prediction(*map(np.concatenate, zip(*blocks, strict=True)))

    def curves(self, x: Array, trial: Indices, levels: Indices) -> tuple[Array, Array]:
        """For m configurations at K levels: the means, (m, K), and each configuration's covariance, (m, K, K)."""
        size, count = len(self.inputs), len(x) * len(levels)
        cross = self._cross(np.float64).curves(x, trial, levels).reshape(count, len(self._known))
        rows = self.factor.whiten(cross[:, :size])
        mean = (rows @ self.whitened).reshape(len(x), len(levels))
        if cross.shape[1] > size:
            rows = np.hstack([rows, (cross[:, size:] - rows @ self._pending_rows.T) @ self._pending_inverse.T])
        rows = rows.reshape(len(x), len(levels), cross.shape[1])
        return mean, self.kernel.along_curve[levels[:, None], levels] - rows @ rows.transpose(0, 2, 1)

    def joint(self, inputs: Inputs) -> tuple[Array, Array]:
        """The mean and the full covariance of reports at the inputs, leaving pending ones aside."""
        rows = self.factor.whiten(self.kernel(inputs, self.inputs))
        return rows @ self.whitened, self.kernel.noisy(inputs) - rows @ rows.T

    def held_out(self, rows: Indices) -> tuple[Array, Array]:
        """For some reports, how far each lies from what all the others predict, and that prediction's variance."""
        columns = self.factor.inverse[:, rows]
        variance = 1 / np.einsum("ij,ij->j", columns, columns)
        return self.whitened @ columns * variance, variance

    def weights(self) -> Array:
        """K^-1 y. Times a report's noise, that is how much of it was luck."""
        return self.whitened @ self.factor.inverse

    def rows_from(self, start: int) -> tuple[Array, Array]:
        """The factor's rows from `start` on: their part left of that column, and the inverse of the corner."""
        inverse = self.factor.inverse
        cross = self.kernel(self.inputs[start:], self.inputs[:start])
        return cross @ inverse[:start, :start].T, inverse[start:, start:]

    def pending_rows(self) -> tuple[Array, Array]:
        """The same for the rows that the pending reports will add."""
        return self._pending_rows, self._pending_inverse

    def float32_error(self, *, exact_kernel: bool = False) -> float:
        """An estimate: rounding in the kernel, magnified by the weights that are put on it."""
        if not len(self.inputs):
            return 0.0
        signal = float(self.kernel.variance(self.inputs).max())
        reach = float(np.sum(1.25 / self.kernel.lengths**2))  # the largest squared norm in the distance formula
        rounding = float(np.finfo(np.float32).eps) * signal * (4 if exact_kernel else 1 + reach / 6)
        magnification = 2 * float(np.diagonal(self.factor.inverse).max())
        return rounding * magnification * max(float(np.linalg.norm(self.whitened)), signal**0.5)

    def _cross(self, dtype: type) -> Cross:
        if dtype not in self._crosses:
            self._crosses[dtype] = self.kernel.against(self._known, dtype)
        return self._crosses[dtype]

    def _split(self, covariance: Array, newcomers: Inputs) -> tuple[Array, Array]:
        """Newcomers' covariance with the inputs and with each other, the latter with noise."""
        corner = covariance[:, len(self.inputs) :]
        np.fill_diagonal(corner, self.kernel.variance(newcomers) + self.kernel.tables.noise[newcomers.level])
        return covariance[:, : len(self.inputs)], corner

    def _predict_block(self, inputs: Inputs, dtype: type) -> Prediction:
        size = len(self.inputs)
        cross = self._cross(dtype)(inputs)
        rows = self.factor.whiten(np.ascontiguousarray(cross[:, :size]))
        variance = self.kernel.variance(inputs) - np.einsum("ij,ij->i", rows, rows)
        sway = cross[:, size:]
        if sway.size:
            sway = (sway - rows @ self._pending_rows.T.astype(dtype)) @ self._pending_inverse.T
            variance -= np.einsum("ij,ij->i", sway, sway)
        return Prediction((rows @ self.whitened.astype(dtype)).astype(float), np.maximum(variance, 1e-12), sway)
