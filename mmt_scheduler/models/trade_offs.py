"""What a result is worth to a tenant with several objectives or with limits.

Each value besides the first metric has a learning-curve model of its own, taken as independent. The gain is the
expected improvement of the front's hypervolume, times the chance of meeting the limits. The other objectives' ranges
count as 1, so the gain is in the first metric's targets, as a single-metric tenant's is.

Shapes: m candidates, K rungs, k objectives, c columns besides the first.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.hypervolume import OpenVolume
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.warping import SmoothWarp
from mmt_scheduler.models.curves.forecast import Gain
from mmt_scheduler.models.curves.model import CurveModel, Subject
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.records import Trial
from mmt_scheduler.records.trade_offs import TradeOffs

ENOUGH_FOR_A_SCALE, BORROWED = 5, 100  # results of its own; of others
_CERTAIN = 1e-9  # the deviation of a value that is known
_MARGIN = 0.3  # in targets, so that no end of the front lies on the reference
_TINY = 1e-300


class ColumnModel(CurveModel):
    """Its whole range matters, not only its best end, and it need not fall along a curve."""

    def _make_warp(self) -> SmoothWarp:
        if self._related is None or self.advice is None or len(self._losses) >= ENOUGH_FOR_A_SCALE:
            return SmoothWarp(self._losses)
        # Until then only others' values can say where a limit lies among the targets.
        return SmoothWarp(np.append(self._losses, self._related.latest_losses(self._space, BORROWED)))


class TradeOffModel:
    """Call `update` first."""

    def __init__(
        self, subject: Subject, settings: GaussianProcess, related: RelatedStudies | None, rng: np.random.Generator
    ) -> None:
        assert subject.ledger.trade_offs is not None
        self._records: TradeOffs = subject.ledger.trade_offs
        self._ledger, self._goals, self._count = (
            subject.ledger,
            self._records.goals,
            len(self._records.goals.objectives),
        )
        settings = dataclasses.replace(settings, kernel="drift", data="rungs")
        self._others = [
            ColumnModel(
                subject._replace(ledger=column, metric=column.name), settings, related and related.about(column), rng
            )
            for column in self._records.columns
        ]
        # A limit on the bad side of an objective ends the volume there, which is exact. The others have a chance.
        self._ends = [one for one in self._goals.limits if one.column < self._count and one.side > 0]
        self._chances = [one for one in self._goals.limits if one not in self._ends]
        self.version: tuple[int, int] | None = None

    def update(self, first: CurveModel, pending: Sequence[Trial]) -> None:
        if self.version == (first.version, self._records.version):
            return
        self.version, self._first, self._models = (first.version, self._records.version), first, [first, *self._others]
        for model in self._others:
            model.catch_up()
        self._bounds = [self._target(limit.column, limit.bound) for limit in self._chances]
        points = self._front()
        reference = self._reference(points)
        self._unit = float(np.prod(np.maximum(reference - points.min(axis=0, initial=math.inf), 1.0)[1:]))
        self._volume = OpenVolume(np.vstack([points, self._expected(pending)]), reference)

    def log_gain(self, points: Array, rung: int) -> Array:
        """Of new configurations at a rung, (m,)."""
        inputs = Inputs.at(points, rung)
        means, deviations = np.array([model.predict(inputs, rough=True) for model in self._models]).transpose(1, 2, 0)
        noise = np.array([model.noise(inputs.level) for model in self._models]).T
        sections = self._volume.cross_sections(means[:, 1 : self._count], deviations[:, 1 : self._count])
        gains = self._volume.gain(means[:, 0], deviations[:, 0], sections)
        return np.log(gains / self._unit + _TINY) + self._log_chance(means, np.sqrt(deviations**2 + noise))

    def prospects(self, x: Array, ids: Indices, rungs: Indices) -> tuple[Array, Array, Gain]:
        """For `best_plans`: the first metric's lead over 0, its covariance, and what a lead gains."""
        means, deviations, covariance = self._curves(x, ids, rungs)
        sections = self._volume.cross_sections(means[..., 1 : self._count], deviations[..., 1 : self._count])
        sections *= np.exp(self._log_chance(means, deviations))[..., None] / self._unit
        if any(column.lag > 0 for column in self._records.columns):  # Only a trial that ends has a whole result.
            sections[:, rungs < self._ledger.top] = 0.0

        def gain(lead: Array, deviation: Array, goals: Indices) -> Array:
            return self._volume.gain(-lead, deviation, sections[:, goals])

        return -means[..., 0], covariance, gain

    def _curves(self, x: Array, ids: Indices, rungs: Indices) -> tuple[Array, Array, Array]:
        """All columns' means and deviations, (m, K, 1 + c), and the first's covariance, (m, K, K)."""
        means, covariances = zip(*(model.curves(x, ids, rungs) for model in self._models), strict=True)
        mean = np.stack(means, axis=-1)
        variance = np.stack([np.einsum("ikk->ik", covariance) for covariance in covariances], axis=-1)
        deviation = np.sqrt(np.maximum(variance, _CERTAIN**2))
        for index, column in enumerate(self._records.columns, start=1):
            reports = [] if column.varies else list(map(column.reports.get, ids.tolist()))
            if known := {row: next(iter(losses.values())) for row, losses in enumerate(reports) if losses}:
                rows, losses = list(known), np.array(list(known.values()))
                mean[rows, :, index], deviation[rows, :, index] = self._models[index].warp(losses)[:, None], _CERTAIN
        return mean, deviation, covariances[0]

    def _log_chance(self, means: Array, deviations: Array) -> Array:
        total = np.zeros(means.shape[:-1])
        for limit, bound in zip(self._chances, self._bounds, strict=True):
            # A value that is known to lie on its limit meets it.
            room = limit.side * (bound - means[..., limit.column]) + 10 * _CERTAIN * (-1) ** limit.is_strict
            total += scipy.special.log_ndtr(room / deviations[..., limit.column])
        return total

    def _target(self, column: int, loss: float) -> float:
        return float(self._models[column].warp.anywhere(np.array([loss]))[0])

    def _front(self) -> Array:
        """In targets, (n, k). With one objective that is the best within the limits, without its noise."""
        if self._count == 1:
            fitted = [target for key, target in self._first.fitted().items() if key in self._records.within_limits]
            if fitted:
                return np.array([[min(fitted)]])
        losses = np.array([result.losses for result in self._records.front]).reshape(-1, len(self._models))
        return np.column_stack([self._models[axis].warp(losses[:, axis]) for axis in range(self._count)])

    def _expected(self, pending: Sequence[Trial]) -> Array:
        """Running trials count as having the results that are expected of them."""
        if not pending:
            return np.zeros((0, self._count))
        x, ids = np.array([trial.point for trial in pending]), np.array([trial.id for trial in pending])
        means, deviations, _ = self._curves(x, ids, np.array([self._ledger.top]))
        return means[self._log_chance(means, deviations) > math.log(0.5)][:, : self._count]

    def _reference(self, points: Array) -> Array:
        """Where none is given, somewhat beyond the front, so that its ends are worth extending."""
        reference = np.maximum(points.max(axis=0, initial=-math.inf) + _MARGIN, tuned.REFERENCE)
        for axis, loss in enumerate(self._goals.references.tolist()):
            reference[axis] = reference[axis] if math.isnan(loss) else self._target(axis, loss)
        for limit in self._ends:
            reference[limit.column] = min(reference[limit.column], self._target(limit.column, limit.bound))
        return reference
