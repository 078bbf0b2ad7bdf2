"""One tenant's learning curves as a Gaussian process. It is a cache: the ledger is all it needs."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array, Indices, in_blocks
from mmt_scheduler.gp.acquisition import log_expected_improvement, log_mean_exp
from mmt_scheduler.gp.candidates import CandidateSet
from mmt_scheduler.gp.factor import cholesky
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.curves.failures import likely_to_work
from mmt_scheduler.models.curves.observations import inputs_of, losses_of, projected_losses, thin
from mmt_scheduler.models.curves.reports import ReportSelector
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.models.transfer.sources import TransferPrior
from mmt_scheduler.records import Ledger, Observation, Trial
from mmt_scheduler.space import Space

logger = logging.getLogger(__name__)

MAX_PENDING = 48
MAX_FIT_SIZE = 200
FIT_EVALUATIONS = 12


class Subject(NamedTuple):
    """What is being tuned."""

    space: Space
    ledger: Ledger
    metric: str
    beliefs: Mapping[str, Any]


class Fitted(NamedTuple):
    """An observation's target without its noise."""

    trial: Trial
    mean: float
    deviation: float  # as if it had not been reported, since noise and a rough function are hard to tell apart
    held_out: float  # the mean, likewise


class CurveModel:
    """Predicts targets: losses after `warp`. Call `update` first."""

    def __init__(
        self, subject: Subject, settings: GaussianProcess, related: RelatedStudies | None, rng: np.random.Generator
    ) -> None:
        self._space, self._ledger, self._metric = subject.space, subject.ledger, subject.metric
        self._settings, self._related, self._rng = settings, related, rng
        self._reports = ReportSelector(self._ledger, settings.data)
        self.family = KernelFamily(RESOURCE_KERNELS[settings.kernel], self._reports.levels, self._space.one_hot)
        self.warp = Warp(np.zeros(0))
        self.version = 0  # changes whenever predictions do
        self.advice: TransferPrior | None = None
        self._trust = 1.0  # the factor on its mean
        self._theta = self.family.centre
        self._posterior = Posterior(self.family.kernel(self._theta), inputs_of([], self._space.width))
        self._kept: list[Observation] = []
        self._latest: list[Observation] = []  # the end of `_kept`, replaced at each update
        self._losses: Array = np.zeros(0)  # of the kept observations, as are the next three
        self._advised: Array = np.zeros(0)
        self._targets: Array = np.zeros(0)
        self._fitted: Array = np.zeros(0)
        self._read = self._count_at_fit = 0
        self._refit_growth = tuned.REFIT_GROWTH if self._ledger.is_plain else tuned.TRADE_OFF_REFIT_GROWTH
        self._candidates: CandidateSet | None = None
        self._advised_candidates: tuple[TransferPrior, Array] | None = None
        self._signal = 1.0
        self._pending: tuple[int, ...] | None = None
        self._surprises: Array = np.zeros((0, 1))
        self._pending_best: Array = np.full(1, np.inf)  # in each fantasy

    @property
    def slope(self) -> float:
        """Loss per unit of gain in the targets; 0 while that is unknown."""
        return self.warp.slope

    @property
    def favourites(self) -> Array | None:
        """Points that did well for others; None if there is nobody to learn from."""
        return None if self.advice is None else self.advice.favourites

    @property
    def runtime_prior(self) -> Array | None:
        return None if self.advice is None else self.advice.runtime_prior

    @property
    def suspects_noise(self) -> bool:
        return self.family.is_noisy(self._theta)

    def update(self, running: Sequence[Trial], rung: int) -> None:
        """Take in new observations, and treat the running trials as pending at `rung`."""
        self.catch_up()
        running = running[-MAX_PENDING:] if self._settings.fantasies else []
        if (pending := (rung, *(trial.id for trial in running))) != self._pending:
            try:
                self._fantasise(running, rung)
            except np.linalg.LinAlgError:
                self._fantasise([], rung)
            self._pending = pending
            self.version += 1

    def catch_up(self) -> None:
        """Enough for `leaders` and `judge_report`. It draws no random numbers."""
        try:
            self._take_observations()
        except np.linalg.LinAlgError as error:
            logger.warning("The learning-curve model keeps its last good state: %s", error)

    def predict(self, inputs: Inputs, *, rough: bool = False) -> tuple[Array, Array]:
        """The mean and standard deviation of the targets. Pending trials shrink the latter."""
        mean, variance, _ = self._posterior.predict(inputs, rough=rough)
        return mean + self._prior_mean(inputs), self._deviation(inputs, variance)

    def fantasies(self, inputs: Inputs, *, rough: bool = False) -> tuple[Array, Array]:
        """The same, with a mean for each of f draws of the pending trials' results: (m, f) and (m,)."""
        mean, variance, sway = self._posterior.predict(inputs, rough=rough)
        return (mean + self._prior_mean(inputs))[:, None] + sway @ self._surprises, self._deviation(inputs, variance)

    def log_improvement(self, inputs: Inputs, best: float | Array, *, rough: bool = False) -> Array:
        """Log expected improvement over the target `best`, and over whatever the pending trials bring.

        Only the part of the doubt that one more noisy report would lift counts.
        """
        means, deviation = self.fantasies(inputs, rough=rough)
        lifted = deviation**2 / np.sqrt(deviation**2 + self.noise(inputs.level))
        bests = np.minimum(np.reshape(best, (-1, 1)), self._pending_best)
        return log_mean_exp(log_expected_improvement(bests - means, lifted[:, None]))

    def leads(self, x: Array, trial_ids: Indices, rungs: Indices) -> tuple[Array, Array]:
        """How far each trial should beat the best at each rung, (m, K), and the covariance of that, (m, K, K)."""
        mean, covariance = self.curves(x, trial_ids, rungs)
        return np.minimum(self._pending_best, self.best()).mean() - mean, covariance

    def curves(self, x: Array, trial_ids: Indices, rungs: Indices) -> tuple[Array, Array]:
        """Each trial's mean at each rung, (m, K), and its covariance, (m, K, K)."""
        mean, covariance = self._posterior.curves(x, trial_ids, rungs)
        mean += self._posterior.kernel.tables.mean[rungs]
        if self.advice is not None:
            mean += self._trust * self.advice.mean_curves(x, rungs)
        return mean, self._signal * covariance

    def likely_to_work(self, points: Array) -> Array:
        return likely_to_work(points, self._posterior.inputs.x, self._losses, self._posterior.kernel.lengths)

    def foresight(self, rung: int) -> float:
        """How well the differences between configurations at a rung predict those at the top: their correlation."""
        amplitude, top = self._posterior.kernel.tables.amplitude, self._ledger.top
        return float(amplitude[rung, top] / math.sqrt(amplitude[rung, rung] * amplitude[top, top]))

    def optimists(self, candidates: Array, rung: int, deviations: float, most: int) -> Array:
        """Those of a large fixed set with the lowest mean less some standard deviations, nearly in order."""
        known = self._candidates
        if known is None or known.posterior is not self._posterior or known.inputs.level[0] != rung or self._latest:
            known = CandidateSet(self._posterior, Inputs.at(candidates, rung))
            self._candidates, self._advised_candidates = None if self._latest else known, None
        handicap = None
        if self.advice is not None:
            if self._advised_candidates is None or self._advised_candidates[0] is not self.advice:
                advised = in_blocks(lambda points: self._advised_at(Inputs.at(points, rung)), candidates)
                self._advised_candidates = self.advice, advised
            handicap = self._trust * self._advised_candidates[1]
        return candidates[known.leaders(deviations * self._signal**0.5, most, handicap)]

    def drop_caches(self) -> None:
        self._posterior.drop_caches()

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_candidates": None, "_advised_candidates": None}  # large, and soon made again

    def sample(self, inputs: Inputs, count: int) -> Array:
        """Joint draws of the targets, (count, m)."""
        mean, covariance = self._posterior.joint(inputs)
        draws = self._rng.standard_normal((count, len(inputs))) @ cholesky(self._signal * covariance).T
        return mean + self._prior_mean(inputs) + draws

    def held_out(self, rung: int, most: int) -> tuple[Inputs, Array, Array, Array]:
        """The latest observations at a rung: inputs, targets, and their mean and deviation given all the others."""
        rows = np.flatnonzero(self._posterior.inputs.level == rung)[-most:]
        errors, variance = self._posterior.held_out(rows)
        targets = self._targets[rows]
        return self._posterior.inputs[rows], targets, targets - errors, np.sqrt(self._signal * variance)

    def best(self, rung: int | None = None) -> float:
        """The best target so far without its noise, at one rung or at any."""
        if rung is not None:
            there = self._fitted[self._posterior.inputs.level == rung]
            if len(there):
                return float(there.min())
        return float(self._fitted.min(initial=1.0))

    def fitted(self) -> dict[tuple[int, int], float]:
        """The targets without their noise, by trial and rung."""
        keys = ((seen.trial.id, seen.rung) for seen in self._kept)
        return dict(zip(keys, self._fitted.tolist(), strict=True))

    def leaders(self, most: int | None) -> list[Fitted]:
        """The observations that are best without their noise, best first."""
        rows = np.argsort(self._fitted, kind="stable")[:most]
        rows = rows[np.isfinite(self._losses[rows])]
        errors, variance = self._posterior.held_out(rows)
        columns = self._fitted[rows], np.sqrt(self._signal * variance), self._targets[rows] - errors
        trials = (self._kept[row].trial for row in rows)
        return list(map(Fitted, trials, *(column.tolist() for column in columns)))

    def judge_report(self, trial: Trial) -> Fitted:
        """The same for the best result of a trial that is not among the observations yet."""
        inputs = Inputs.at(trial.point[None], self._ledger.top)
        [mean], [[variance]] = self._posterior.joint(inputs)
        mean, target = mean + self._prior_mean(inputs)[0], self.warp(np.array([trial.steady_loss]))[0]
        [noise] = self.noise(inputs.level)
        luck = min(noise / (self._signal * variance), 1.0)
        return Fitted(trial, float(target + luck * (mean - target)), math.sqrt(self._signal * variance), float(mean))

    def _ask_neighbours(self) -> TransferPrior | None:
        return None if self._related is None else self._related.advice(self._space, self.family, self._ledger)

    def _make_warp(self) -> Warp:
        return Warp(self._losses)

    def _targets_of(self, observations: list[Observation]) -> Array:
        # Published kernels keep to their papers, and limits and fronts are about the values as reported.
        if self._settings.kernel == "adaptive" and self._ledger.is_plain and self._ledger.has_resource:
            return self.warp(projected_losses(observations, self._losses.min(initial=math.inf)))
        return self.warp(losses_of(observations))

    def _deviation(self, inputs: Inputs, variance: Array) -> Array:
        return np.sqrt(self._signal * variance)

    def noise(self, levels: Indices) -> Array:
        """The variance of a report."""
        return self._signal * self._posterior.kernel.tables.noise[levels]

    def _prior_mean(self, inputs: Inputs) -> Array:
        return self._posterior.kernel.tables.mean[inputs.level] + self._trust * self._advised_at(inputs)

    def _advised_at(self, inputs: Inputs) -> Array:
        return np.zeros(len(inputs)) if self.advice is None else self.advice.mean(inputs)

    def _take_observations(self) -> None:
        new, latest, advice = self._reports.new(), self._reports.latest(), self._ask_neighbours()
        if not new and advice is self.advice and latest == self._latest:
            return
        self._pending = None
        if self._latest:
            self._truncate(len(self._kept) - len(self._latest))
        if advice is not self.advice:
            self.advice = advice
            self._advised = self._advised_at(self._posterior.inputs)
        self._read += len(new)
        theta = advice.theta if advice is not None and not self._count_at_fit else self._theta
        size, kept = self._settings.max_size or math.inf, self._kept + new
        if len(kept) > size:
            # Thinning leaves room, so that most observations can still be appended.
            self._rebuild(theta, thin(kept, int(size * 0.8)))
        elif theta is not self._theta:
            self._rebuild(theta, kept)
        else:
            self._append(new)
        if self._fit_is_due():
            self._condition()
            self._refit()
        if latest:
            self._append(latest)
            self._latest = latest
        self._condition()

    def _fit_is_due(self) -> bool:
        period = self._settings.refit_period
        if period is None:
            if self._count_at_fit:
                return self._read >= self._count_at_fit * self._refit_growth
            # A repeat shows the noise at once.
            has_repeat = len({(seen.trial.point.tobytes(), seen.rung) for seen in self._kept}) < len(self._kept)
            first = tuned.FEW_RESULTS if self.advice is None else tuned.FIRST_FIT_WITH_NEIGHBOURS
            return has_repeat or self._read >= first
        wait = 1 if self._read <= self._settings.refit_until else period
        return self._read >= max(tuned.PRIOR_COUNT, self._count_at_fit + wait)

    def _truncate(self, size: int) -> None:
        self._posterior.truncate(size)
        self._kept, self._losses, self._advised = self._kept[:size], self._losses[:size], self._advised[:size]
        self._latest = []

    def _append(self, new: list[Observation]) -> None:
        inputs = inputs_of(new, self._space.width)
        self._posterior.extend(inputs)
        self._kept += new
        self._losses = np.concatenate([self._losses, losses_of(new)])
        self._advised = np.concatenate([self._advised, self._advised_at(inputs)])

    def _rebuild(self, theta: Array, kept: list[Observation]) -> None:
        self._posterior = Posterior(self.family.kernel(theta), inputs_of(kept, self._space.width))
        self._theta, self._kept, self._losses = theta, kept, losses_of(kept)
        self._advised = self._advised_at(self._posterior.inputs)

    def _condition(self) -> None:
        posterior, tables, levels = self._posterior, self._posterior.kernel.tables, self._posterior.inputs.level
        self.warp = self._make_warp()
        self._targets = self._targets_of(self._kept)
        residuals = self._targets - tables.mean[levels]
        if self.advice is not None:  # Least squares with a prior of 1 ± 1, so misleading advice ends up ignored.
            advised, seen = posterior.factor.whiten(np.array([self._advised, residuals]))
            self._trust = float((advised @ seen + 1) / (advised @ advised + 1))
            residuals = residuals - self._trust * self._advised
        posterior.condition(residuals)
        self._fitted = self._targets - tables.noise[levels] * posterior.weights()
        # The signal variance has a closed form, so it follows the data between fits.
        misfit = float(posterior.whitened @ posterior.whitened)
        self._signal = (tuned.PRIOR_COUNT + misfit) / (tuned.PRIOR_COUNT + len(residuals))

    def _refit(self) -> None:
        self._count_at_fit = self._read
        sample = thin(self._kept, MAX_FIT_SIZE)
        inputs = inputs_of(sample, self._space.width)
        residuals = self._targets_of(sample) - self._trust * self._advised_at(inputs)
        likelihood = Likelihood(self.family, inputs, residuals)
        centre = self.family.centre if self.advice is None else self.advice.theta
        self._rebuild(fit(likelihood, self._theta, centre, self.family.spread, FIT_EVALUATIONS), self._kept)

    def _fantasise(self, running: Sequence[Trial], rung: int) -> None:
        pending = inputs_of([Observation(trial, rung, 0.0, 0.0) for trial in running], self._space.width)
        mean, factor = self._posterior.await_reports(pending)
        if not running:
            self._surprises, self._pending_best = np.zeros((0, 1)), np.full(1, np.inf)
            return
        # Mirrored draws halve the number needed.
        draws = self._rng.standard_normal((len(running), (self._settings.fantasies + 1) // 2))
        self._surprises = np.hstack([draws, -draws]) * self._signal**0.5
        without_noise = factor - self._posterior.kernel.tables.noise[rung] * self._posterior.pending_rows()[1].T
        self._pending_best = ((mean + self._prior_mean(pending))[:, None] + without_noise @ self._surprises).min(axis=0)
