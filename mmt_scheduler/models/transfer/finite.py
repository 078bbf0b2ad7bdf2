"""Model selection with history: results and run times over a finite set, from how that set did in past studies."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.factor import cholesky
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.warping import spread_of
from mmt_scheduler.models.cost.runtime import LONGEST, SHORTEST
from mmt_scheduler.models.transfer.empirical import empirical_prior
from mmt_scheduler.models.transfer.sources import Source
from mmt_scheduler.records import Ledger, Trial
from mmt_scheduler.space import Space

MAX_POINTS = 200
MIN_STUDIES = 3
MIN_COVERAGE = 0.5
# Studies differ in how widely their results do, so the prior is Student's t, with this many degrees of freedom.
FREEDOM = 4.0
POOLED_RANK_SHARE = 0.7
DRAWS = 16
# Chances of doing this well or better, at which improvement is summed. They crowd into the tail, where it comes from.
_TAIL = np.concatenate([[0.0], np.geomspace(1e-4, 0.5, 16), np.linspace(0.6, 1.0, 5)])
_MIDDLES = (_TAIL[1:] + _TAIL[:-1]) / 2


class FiniteHistory:
    """Past studies as priors over the points of one space."""

    def __init__(self, points: Array, losses: Array, seconds: Array) -> None:
        self.points = points
        self._index = {Space.key(point): index for index, point in enumerate(points)}
        # One warp over all studies turns a ceiling on the metric, such as an accuracy of 1, into an open tail.
        self._losses, counts = np.unique(losses[np.isfinite(losses)], return_counts=True)
        self.unit = float(np.median([spread_of(row) for row in losses])) or spread_of(self._losses)
        ranks = scipy.special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
        distances = np.arcsinh((self._losses - np.median(self._losses)) / spread_of(self._losses))
        self._targets = POOLED_RANK_SHARE * ranks + (1 - POOLED_RANK_SHARE) * distances
        self.results = empirical_prior(self.targets(losses))
        timed = np.isfinite(seconds).any(axis=1)
        log_seconds = np.log(seconds[timed].clip(SHORTEST, LONGEST))
        self.log_seconds = empirical_prior(log_seconds) if timed.sum() >= MIN_STUDIES else None

    @classmethod
    def of(cls, space: Space, sources: Sequence[Source]) -> "FiniteHistory | None":
        """None unless the space is small and enough of the sources have tried most of it."""
        if not 1 < space.size <= MAX_POINTS or len(sources) < MIN_STUDIES:
            return None
        points = np.vstack(list(space.grid()))
        index = {space.key(point): column for column, point in enumerate(points)}
        losses, seconds = np.full((2, len(sources), len(points)), np.nan)
        for row, source in enumerate(sources):
            for seen in source.ledger.observations:
                point = space.adopt(seen.trial.config) if not source.ledger.has_resource else None
                if point is not None and (column := index.get(space.key(point))) is not None:
                    losses[row, column], seconds[row, column] = seen.loss, seen.pace
        covered = np.isfinite(losses).mean(axis=1) >= MIN_COVERAGE
        if covered.sum() < MIN_STUDIES or not spread_of(losses[covered].ravel()):
            return None
        return cls(points, losses[covered].clip(-1e150, np.inf), seconds[covered])

    def columns(self, x: Array) -> list[int]:
        return [self._index.get(Space.key(point), 0) for point in x]

    def targets(self, losses: Array) -> Array:
        """Beyond what has been seen the warp goes on, logarithmically. A failure is a little worse than anything."""
        beyond = np.arcsinh((losses - losses.clip(self._losses[0], self._losses[-1])) / self.unit)
        return np.interp(losses, self._losses, self._targets) + np.where(np.isinf(losses), 0.5, beyond)

    def losses(self, targets: Array) -> Array:
        return np.interp(targets, self._targets, self._losses)


class FiniteModel:
    """It stands in for both `CurveModel` and `RuntimeModel`. Gains are in units of a study's usual spread."""

    def __init__(self, history: FiniteHistory, ledger: Ledger, rng: np.random.Generator) -> None:
        self._history, self._ledger, self._rng = history, ledger, rng
        self.version, self.count = 0, 0
        self.slope, self.favourites, self.runtime_prior = history.unit, history.points[:0], None
        self.knows_runtime = history.log_seconds is not None
        self._seen: tuple[int, ...] | None = None

    def update(self, running: Sequence[Trial], rung: int) -> None:
        history, observations = self._history, self._ledger.observations
        if (seen := (len(observations), *(trial.id for trial in running))) == self._seen:
            return
        self._seen, self.version = seen, self.version + 1
        losses, seconds = np.full((2, len(history.points)), np.nan)
        columns = history.columns(np.array([seen.trial.point for seen in observations]))
        losses[columns], seconds[columns] = [seen.loss for seen in observations], [seen.pace for seen in observations]
        self._targets = history.targets(losses)
        posterior, misfit = history.results.given(self._targets)
        self._freedom = FREEDOM + len(set(columns))
        covariance = posterior.covariance * (FREEDOM - 2 + misfit) / self._freedom
        self._mean, self._means, self._pending_best = posterior.mean, posterior.mean[:, None], np.full(1, np.inf)
        variance = np.diagonal(covariance)
        if pending := sorted(set(history.columns(np.array([trial.point for trial in running]))) - set(columns)):
            sway = np.linalg.solve(cholesky(covariance[np.ix_(pending, pending)]), covariance[pending]).T
            draws = self._rng.standard_normal((len(pending), DRAWS // 2))
            self._means = self._means + sway @ np.hstack([draws, -draws])
            self._pending_best, variance = self._means[pending].min(axis=0), variance - (sway**2).sum(axis=1)
        self._deviation = np.sqrt(np.maximum(variance, 1e-12))
        self.count = int(np.isfinite(seconds).sum())
        if history.log_seconds is not None:
            self._log_seconds = history.log_seconds.given(np.log(seconds.clip(SHORTEST, LONGEST)))[0]

    def best(self, rung: int | None = None) -> float:
        """Before any result it is a poor one, so that a first trial gains by being quick."""
        nothing_yet = float(self._mean.max())
        return float(np.nanmin(self._targets)) if self._ledger.observations else nothing_yet

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        columns = self._history.columns(inputs.x)
        return self._mean[columns], self._deviation[columns]

    def log_improvement(self, inputs: Inputs, best: float | Array, *, rough: bool = False) -> Array:
        history, columns = self._history, self._history.columns(inputs.x)
        surprises = self._deviation[columns, None, None] * scipy.special.stdtrit(self._freedom, _MIDDLES)
        outcomes, bests = self._means[columns, :, None] + surprises, np.minimum(best, self._pending_best)[:, None]
        # Past the best loss on record the warp is flat, so a little of the gain in targets keeps the order.
        gains = (history.losses(bests) - history.losses(outcomes)) / history.unit + 1e-2 * (bests - outcomes)
        expected = (np.maximum(gains, 0.0) @ np.diff(_TAIL)).mean(axis=1)
        return np.log(expected + math.exp(-30) * np.exp(-np.abs(self._mean[columns])))

    def seconds(self, x: Array) -> Array:
        return np.exp(self._log_seconds.mean[self._history.columns(x), None])

    @property
    def whole_run(self) -> float:
        return float(np.exp(np.median(self._log_seconds.mean)))

    def log_deviation(self, x: Array) -> Array:
        return np.sqrt(np.abs(np.diagonal(self._log_seconds.covariance)))[self._history.columns(x)]
