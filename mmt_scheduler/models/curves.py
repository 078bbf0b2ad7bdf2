"""One tenant's learning curves as a Gaussian process. It is a cache: the ledger is all it needs."""

import logging
from collections.abc import Sequence

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.acquisition import log_expected_improvement, log_mean_exp
from mmt_scheduler.gp.fitting import KernelFamily, Likelihood, fit
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.gp.posterior import Posterior
from mmt_scheduler.gp.resource_kernels import RESOURCE_KERNELS
from mmt_scheduler.gp.warping import Warp
from mmt_scheduler.models.commons import Advice, Neighbourhood
from mmt_scheduler.models.observations import inputs_of, losses_of, thin
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.yardstick import Yardstick
from mmt_scheduler.records import Ledger, Observation, Trial
from mmt_scheduler.space import Space

logger = logging.getLogger(__name__)

MAX_PENDING = 48
MAX_FIT_SIZE = 200
FIT_EVALUATIONS = 12
# (first fit, growth between fits), in observations. With neighbours, their parameters serve for a long while.
FITS_ALONE, FITS_ADVISED = (6, 1.4), (40, 2.2)
ADVISED_SPREAD = 0.6  # of the prior's own, once its centre comes from the neighbours
TRUST_SPREAD = 0.5  # the prior spread of the factor on the neighbours' mean, whose centre is 1
SIGNAL_PRIOR_COUNT = 6  # the kernel's own signal variance counts as this many observations


class CurveModel:
    """Predicts targets: losses after `warp`. Call `update` first."""

    def __init__(
        self,
        space: Space,
        ledger: Ledger,
        settings: GaussianProcess,
        yardstick: Yardstick,
        neighbourhood: Neighbourhood | None,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._ledger, self._settings, self._neighbourhood = space, ledger, settings, neighbourhood
        self._yardstick, self._rng = yardstick, rng
        self.family = KernelFamily(RESOURCE_KERNELS[settings.kernel], np.array(ledger.levels, float), space.one_hot)
        self.advice: Advice | None = None
        self.warp = Warp(np.zeros(0))
        self.version = 0  # changes whenever predictions do
        self.trust = 1.0  # how much of the neighbours' mean this tenant's results bear out
        self._theta = self.family.centre
        self._posterior = Posterior(self.family.kernel(self._theta), inputs_of([], space.width))
        self._kept: list[Observation] = []
        self._losses: Array = np.zeros(0)
        self._advised: Array = np.zeros(0)  # the neighbours' mean at the kept observations
        self._targets: Array = np.zeros(0)
        self._read = self._count_at_fit = 0
        self._signal = 1.0
        self._pending: tuple[int, ...] | None = None
        self._surprises: Array = np.zeros((0, 1))
        self._fantasised: Array = np.zeros((0, 1))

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
        return mean + self._prior_mean(inputs), np.sqrt(self._signal * variance)

    def log_improvement(self, inputs: Inputs, best: float, *, rough: bool = False) -> Array:
        """Log expected improvement over the target `best`, and over whatever the pending trials bring."""
        mean, variance, sway = self._posterior.predict(inputs, rough=rough)
        means = (mean + self._prior_mean(inputs))[:, None] + sway @ self._surprises
        bests = self._fantasised.min(axis=0, initial=best)
        return log_mean_exp(log_expected_improvement(bests - means, np.sqrt(self._signal * variance)[:, None]))

    def outlook(self, x: Array, trial_ids: Indices, rungs: Indices) -> tuple[Array, Array]:
        """How far each trial should beat the best at each rung, (m, K), and the covariance of that, (m, K, K)."""
        inputs = Inputs(x.repeat(len(rungs), axis=0), np.tile(rungs, len(x)), trial_ids.repeat(len(rungs)))
        mean, covariance = self._posterior.curves(inputs, len(rungs))
        best = self._fantasised.min(axis=0, initial=self.best()).mean()
        return best - mean - self._prior_mean(inputs).reshape(mean.shape), self._signal * covariance

    def best(self, rung: int | None = None) -> float:
        """The best target so far, at one rung or at any."""
        if rung is not None:
            there = self._targets[self._posterior.inputs.level == rung]
            if len(there):
                return float(there.min())
        return float(self._targets.min(initial=1.0))

    def _prior_mean(self, inputs: Inputs) -> Array:
        mean = self._posterior.kernel.tables.mean[inputs.level]
        return mean if self.advice is None else mean + self.trust * self.advice.mean(inputs)

    def _take_observations(self) -> bool:
        new = self._ledger.observations[self._read :]
        neighbours = self._neighbourhood
        advice = None if neighbours is None else neighbours.advice(self._space, self.family, self._ledger)
        if not new and advice is self.advice:
            return False
        self._read += len(new)
        follows_neighbours = advice is not None and not self._count_at_fit
        theta = advice.theta if advice is not None and follows_neighbours else self._theta
        if theta is not self._theta or len(self._kept) + len(new) > self._settings.max_size:
            kept = self._kept + new
            # Thinning leaves room, so that most observations can still be appended.
            size = self._settings.max_size
            self._rebuild(theta, kept if len(kept) <= size else thin(kept, size * 4 // 5), advice)
        else:
            self._append(new, advice)
        self._condition()
        first, growth = FITS_ALONE if advice is None else FITS_ADVISED
        if self._read >= max(first, self._count_at_fit * growth):
            self._refit()
        return True

    def _append(self, new: list[Observation], advice: Advice | None) -> None:
        inputs = inputs_of(new, self._space.width)
        self._posterior.extend(inputs)
        self._kept += new
        self._losses = np.concatenate([self._losses, losses_of(new)])
        if advice is not None and advice is self.advice:
            self._advised = np.concatenate([self._advised, advice.mean(inputs)])
        else:
            self._adopt(advice)

    def _rebuild(self, theta: Array, kept: list[Observation], advice: Advice | None) -> None:
        self._posterior = Posterior(self.family.kernel(theta), inputs_of(kept, self._space.width))
        self._theta, self._kept, self._losses = theta, kept, losses_of(kept)
        self._adopt(advice)

    def _adopt(self, advice: Advice | None) -> None:
        self.advice = advice
        self._advised = np.zeros(len(self._kept)) if advice is None else advice.mean(self._posterior.inputs)

    def _condition(self) -> None:
        posterior = self._posterior
        self.warp = Warp(self._losses, self._ledger.reached(0), self._yardstick.prior_spread(self._ledger))
        self._targets = self.warp(self._losses)
        residuals = self._targets - posterior.kernel.tables.mean[posterior.inputs.level]
        if self.advice is not None:
            # Generalised least squares for one factor: misleading neighbours end up ignored.
            advised, own = posterior.factor.whiten(np.array([self._advised, residuals]))
            self.trust = float((advised @ own + TRUST_SPREAD**-2) / (advised @ advised + TRUST_SPREAD**-2))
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
        self._condition()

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
