"""One tenant's learning curves as a Gaussian process. It is a cache: the ledger is all it needs."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.acquisition import log_expected_improvement, log_mean_exp
from mmt_scheduler.gp.candidates import CandidateSet
from mmt_scheduler.gp.factor import cholesky
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.curves.failures import likely_to_work
from mmt_scheduler.models.curves.observations import inputs_of, losses_of, thin
from mmt_scheduler.models.curves.reports import ReportSelector
from mmt_scheduler.models.metric_scale import MetricScale
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.models.transfer.sources import TransferPrior
from mmt_scheduler.records import Ledger, Observation, Trial
from mmt_scheduler.space import Space

logger = logging.getLogger(__name__)

MAX_PENDING = 48
MAX_FIT_SIZE = 200
FIT_EVALUATIONS = 12
# (first fit, growth between fits), in observations. With neighbours, their parameters serve for a long while.
FITS_ALONE, FITS_ADVISED = (6, 1.4), (80, 2.2)
ADVISED_SPREAD = 0.6  # of the prior's own, once its centre comes from the neighbours
TRUST_SPREAD = 0.7  # the prior spread of the factor on the neighbours' mean, whose centre is 1
SIGNAL_PRIOR_COUNT = 6  # the kernel's own signal variance counts as this many observations


class CurveModel:
    """Predicts targets: losses after `warp`. Call `update` first."""

    def __init__(
        self,
        space: Space,
        ledger: Ledger,
        settings: GaussianProcess,
        metric_scale: MetricScale,
        related: RelatedStudies | None,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._ledger, self._settings, self._related = space, ledger, settings, related
        self._metric_scale, self._rng = metric_scale, rng
        self._reports = ReportSelector(ledger, settings.data)
        self.family = KernelFamily(RESOURCE_KERNELS[settings.kernel], self._reports.levels, space.one_hot)
        self.advice: TransferPrior | None = None
        self.warp = Warp(np.zeros(0))
        self.version = 0  # changes whenever predictions do
        self.trust = 1.0  # how much of the neighbours' mean this tenant's results bear out
        self._theta = self.family.centre
        self._posterior = Posterior(self.family.kernel(self._theta), inputs_of([], space.width))
        self._kept: list[Observation] = []
        self._latest: list[Observation] = []  # the end of `_kept`, replaced at each update
        self._losses: Array = np.zeros(0)
        self._advised: Array = np.zeros(0)  # the neighbours' mean at the kept observations
        self._targets: Array = np.zeros(0)
        self._read = self._count_at_fit = 0
        self._candidates: CandidateSet | None = None
        self._advised_at_candidates: tuple[TransferPrior | None, Array] = (None, np.zeros(0))
        self._signal = 1.0
        self._pending: tuple[int, ...] | None = None
        self._surprises: Array = np.zeros((0, 1))
        self._fantasised: Array = np.zeros((0, 1))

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

    def update(self, running: Sequence[Trial], rung: int) -> None:
        """Take in new observations, and treat the running trials as pending at `rung`."""
        try:
            if self._take_observations():
                self._pending = None
            running = running[-MAX_PENDING:] if self._settings.fantasies else []
            pending = (rung, *(trial.id for trial in running))
            if pending != self._pending:
                self._fantasise(running, rung)
                self._pending = pending
                self.version += 1
        except np.linalg.LinAlgError as error:
            logger.warning("The learning-curve model keeps its last good state: %s", error)
            self._fantasise([], rung)

    def predict(self, inputs: Inputs) -> tuple[Array, Array]:
        """The mean and standard deviation of the targets. Pending trials shrink the latter."""
        mean, variance, _ = self._posterior.predict(inputs)
        return mean + self._prior_mean(inputs), self._deviation(inputs, variance)

    def log_improvement(self, inputs: Inputs, best: float | Array, *, rough: bool = False) -> Array:
        """Log expected improvement over the target `best`, and over whatever the pending trials bring."""
        mean, variance, sway = self._posterior.predict(inputs, rough=rough)
        means = (mean + self._prior_mean(inputs))[:, None] + sway @ self._surprises
        bests = np.minimum(np.reshape(best, (-1, 1)), self._fantasised.min(axis=0, initial=np.inf))
        return log_mean_exp(log_expected_improvement(bests - means, self._deviation(inputs, variance)[:, None]))

    def outlook(self, x: Array, trial_ids: Indices, rungs: Indices) -> tuple[Array, Array]:
        """How far each trial should beat the best at each rung, (m, K), and the covariance of that, (m, K, K)."""
        mean, covariance = self._posterior.curves(x, trial_ids, rungs)
        mean += self._posterior.kernel.tables.mean[rungs]
        if self.advice is not None:
            mean += self.trust * self.advice.mean_curves(x, rungs)
        return self._fantasised.min(axis=0, initial=self.best()).mean() - mean, self._signal * covariance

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
            self._candidates, self._advised_at_candidates = None if self._latest else known, (None, np.zeros(0))
        handicap = None
        if self.advice is not None:
            if self._advised_at_candidates[0] is not self.advice:
                blocks = (known.inputs[start : start + 1024] for start in range(0, len(candidates), 1024))
                self._advised_at_candidates = self.advice, np.concatenate([self.advice.mean(rows) for rows in blocks])
            handicap = self.trust * self._advised_at_candidates[1]
        return candidates[known.leaders(deviations * self._signal**0.5, most, handicap)]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_candidates": None}  # large, and soon made again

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
        """The best target so far, at one rung or at any."""
        if rung is not None:
            there = self._targets[self._posterior.inputs.level == rung]
            if len(there):
                return float(there.min())
        return float(self._targets.min(initial=1.0))

    def _ask_neighbours(self) -> TransferPrior | None:
        neighbours = self._related
        return None if neighbours is None else neighbours.advice(self._space, self.family, self._ledger)

    def _make_warp(self) -> Warp:
        return Warp(self._losses, self._ledger.reached(0), self._metric_scale.prior_spread(self._ledger))

    def _weigh_advice(self, residuals: Array) -> float:
        """Generalised least squares for one factor: misleading neighbours end up ignored."""
        advised, own = self._posterior.factor.whiten(np.array([self._advised, residuals]))
        return float((advised @ own + TRUST_SPREAD**-2) / (advised @ advised + TRUST_SPREAD**-2))

    def _deviation(self, inputs: Inputs, variance: Array) -> Array:
        return np.sqrt(self._signal * variance)

    def _prior_mean(self, inputs: Inputs) -> Array:
        mean = self._posterior.kernel.tables.mean[inputs.level]
        return mean if self.advice is None else mean + self.trust * self.advice.mean(inputs)

    def _take_observations(self) -> bool:
        new, latest, advice = self._reports.new(), self._reports.latest(), self._ask_neighbours()
        if not new and advice is self.advice and latest == self._latest:
            return False
        if self._latest:
            self._truncate(len(self._kept) - len(self._latest))
        self._read += len(new)
        theta = advice.theta if advice is not None and not self._count_at_fit else self._theta
        size, kept = self._settings.max_size or math.inf, self._kept + new
        if len(kept) > size:
            # Thinning leaves room, so that most observations can still be appended.
            self._rebuild(theta, thin(kept, int(size * 0.8)), advice)
        elif theta is not self._theta:
            self._rebuild(theta, kept, advice)
        else:
            self._append(new, advice)
        if self._fit_is_due():
            self._condition()
            self._refit()
        if latest:
            self._append(latest, advice)
            self._latest = latest
        self._condition()
        return True

    def _fit_is_due(self) -> bool:
        first, growth = FITS_ALONE if self.advice is None else FITS_ADVISED
        period = self._settings.refit_period
        if period is None:
            return self._read >= max(first, self._count_at_fit * growth)
        wait = 1 if self._read <= self._settings.refit_until else period
        return self._read >= max(FITS_ALONE[0], self._count_at_fit + wait)

    def _truncate(self, size: int) -> None:
        self._posterior.truncate(size)
        self._kept, self._losses, self._advised = self._kept[:size], self._losses[:size], self._advised[:size]
        self._latest = []

    def _append(self, new: list[Observation], advice: TransferPrior | None) -> None:
        inputs = inputs_of(new, self._space.width)
        self._posterior.extend(inputs)
        self._kept += new
        self._losses = np.concatenate([self._losses, losses_of(new)])
        if advice is not None and advice is self.advice:
            self._advised = np.concatenate([self._advised, advice.mean(inputs)])
        else:
            self._adopt(advice)

    def _rebuild(self, theta: Array, kept: list[Observation], advice: TransferPrior | None) -> None:
        self._posterior = Posterior(self.family.kernel(theta), inputs_of(kept, self._space.width))
        self._theta, self._kept, self._losses = theta, kept, losses_of(kept)
        self._adopt(advice)

    def _adopt(self, advice: TransferPrior | None) -> None:
        self.advice = advice
        self._advised = np.zeros(len(self._kept)) if advice is None else advice.mean(self._posterior.inputs)

    def _condition(self) -> None:
        posterior = self._posterior
        self.warp = self._make_warp()
        self._targets = self.warp(self._losses)
        residuals = self._targets - posterior.kernel.tables.mean[posterior.inputs.level]
        if self.advice is not None:
            self.trust = self._weigh_advice(residuals)
            residuals = residuals - self.trust * self._advised
        posterior.condition(residuals)
        # The signal variance has a closed form, so it follows the data between fits.
        misfit = float(posterior.whitened @ posterior.whitened)
        self._signal = (SIGNAL_PRIOR_COUNT + misfit) / (SIGNAL_PRIOR_COUNT + len(residuals))

    def _refit(self) -> None:
        self._count_at_fit = self._read
        sample = thin(self._kept, MAX_FIT_SIZE)
        inputs, targets = inputs_of(sample, self._space.width), self.warp(losses_of(sample))
        centre, spread = self.family.centre, self.family.spread
        if self.advice is not None:
            targets -= self.trust * self.advice.mean(inputs)
            centre, spread = self.advice.theta, spread * ADVISED_SPREAD
        theta = fit(Likelihood(self.family, inputs, targets), self._theta, centre, spread, FIT_EVALUATIONS)
        self._rebuild(theta, self._kept, self.advice)

    def _fantasise(self, running: Sequence[Trial], rung: int) -> None:
        pending = inputs_of([Observation(trial, rung, 0.0, 0.0) for trial in running], self._space.width)
        mean, factor = self._posterior.await_reports(pending)
        if not running:
            self._surprises = self._fantasised = np.zeros((0, 1))
            return
        # Mirrored draws halve the number needed.
        draws = self._rng.standard_normal((len(running), (self._settings.fantasies + 1) // 2))
        self._surprises = np.hstack([draws, -draws]) * self._signal**0.5
        self._fantasised = (mean + self._prior_mean(pending))[:, None] + factor @ self._surprises
