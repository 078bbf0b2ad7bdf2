"""A posterior over a large fixed set of m candidates, kept up to date at one row for each observation.

With V = L^-1 K(observed, candidates), (n, m), the mean is w'V and the variance falls by V's squared column norms. A new
observation appends a row to V in O(nm), where predicting afresh takes O(n^2 m).
"""

from typing import Any

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.posterior import FLOAT32_TOLERANCE, Posterior

# Candidates are updated and scored this many at a time, so that all but V stays in the cache.
BLOCK = 16_384


class _Block:
    def __init__(self, posterior: Posterior, inputs: Inputs, dtype: type) -> None:
        # The kernel stays in float64. It is little of the work, and most of what float32 would get wrong.
        self.cross = posterior.kernel.against(inputs)
        self.solved: Array = np.empty((0, len(inputs)), dtype)
        self.mean: Array = np.zeros(len(inputs), dtype)
        self.variance: Array = posterior.kernel.variance(inputs).astype(dtype)

    def solve(self, newcomers: Inputs, rows: Array, inverse_corner: Array) -> Array:
        """The rows of V for more points, given their rows of L left of the corner, and the corner's inverse."""
        residual = self.cross(newcomers).astype(self.solved.dtype, copy=False)
        residual -= rows @ self.solved[: rows.shape[1]]
        return inverse_corner @ residual if len(newcomers) > 1 else residual * inverse_corner

    def append(self, solved: Array, at: int) -> None:
        if at + len(solved) > len(self.solved):
            grown = np.empty((2 * (at + len(solved)) + 64, solved.shape[1]), solved.dtype)
            grown[:at] = self.solved[:at]
            self.solved = grown
        self.solved[at : at + len(solved)] = solved
        self.variance -= np.einsum("ij,ij->j", solved, solved)


class CandidateSet:
    """It follows a posterior that only grows. It works in float32 for as long as the conditioning allows."""

    def __init__(self, posterior: Posterior, inputs: Inputs) -> None:
        self.posterior, self.inputs = posterior, inputs
        self._start(np.float32)

    def _start(self, dtype: type) -> None:
        self.dtype: Any = dtype
        self._whitened: Array = np.zeros(0)
        starts = range(0, len(self.inputs), BLOCK)
        self._blocks = [_Block(self.posterior, self.inputs[start : start + BLOCK], dtype) for start in starts]

    def leaders(self, deviations: float, most: int, handicap: Array | None = None) -> Indices:
        """The candidates with the highest `deviations * sd - mean - handicap`, best first.

        Rounding may have misplaced close ones, so score a few of them again with `Posterior.predict`.
        """
        posterior = self.posterior
        if self.dtype is np.float32 and posterior.float32_error(exact_kernel=True) > FLOAT32_TOLERANCE:
            self._start(np.float64)
        old, size = len(self._whitened), len(posterior.inputs)
        newcomers, whitened = posterior.inputs[old:], posterior.whitened.astype(self.dtype)
        growth = [part.astype(self.dtype) for part in posterior.rows_from(old)]
        waiting = [part.astype(self.dtype) for part in posterior.pending_rows()]
        same_targets = np.allclose(posterior.whitened[:old], self._whitened, rtol=0, atol=1e-9)
        first = old if same_targets else 0
        self._whitened, floor, found = posterior.whitened, -np.inf, []
        for start, block in zip(range(0, len(self.inputs), BLOCK), self._blocks, strict=True):
            if size > old:
                block.append(block.solve(newcomers, *growth), old)
            block.mean = same_targets * block.mean + whitened[first:] @ block.solved[first:size]
            variance = block.variance
            if len(posterior.pending):
                variance = variance - (block.solve(posterior.pending, *waiting) ** 2).sum(axis=0)
            scores = np.sqrt(np.abs(variance)) * self.dtype(deviations) - block.mean
            if handicap is not None:
                scores -= handicap[start : start + BLOCK]
            # Only what beats the earlier blocks' last leader needs ranking.
            rows = np.flatnonzero(scores > floor)
            if len(rows) > most:
                rows = rows[np.argpartition(scores[rows], -most)[-most:]]
                floor = scores[rows].min()
            found.append((scores[rows], start + rows))
        scores, indices = map(np.concatenate, zip(*found, strict=True))
        return indices[np.argsort(-scores, kind="stable")[:most]]
