"""Kernel parameters by maximum a posteriori.

theta is one unconstrained vector: d log length scales, the logits of the kinship between tasks and of the additive
share, and then the resource kernel's parameters. The gradient is analytic in its n-by-n part; the small tables are
differentiated by the complex step, which is exact to rounding.
"""

import logging
import math
from typing import Any

import numpy as np
import scipy

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.factor import cholesky
from mmt_scheduler.gp.kernel import Inputs, Kernel, Tables, importance, squared_distances, waves
from mmt_scheduler.gp.resource_kernels import Prior, ResourceKernel

logger = logging.getLogger(__name__)

LENGTH_SPREAD = 0.8
KINSHIP = Prior(0.5, 1.0)
ADDITIVE = Prior(0.0, 1.0)
# Parameters stay within this many prior spreads of their centre, so that no table overflows.
BOUND = 4.5
COMPLEX_STEP = 1e-20


class KernelFamily:
    """The kernels that one resource kernel gives over a space and its levels, with the prior over them."""

    def __init__(self, resource_kernel: ResourceKernel, levels: Array, one_hot: Any) -> None:
        self.resource_kernel = resource_kernel = resource_kernel.for_levels(levels)
        self.levels = levels
        self.signature = (resource_kernel.tables, resource_kernel.profile, levels.tobytes())
        self.width = len(one_hot)
        length = math.log(tuned.LENGTH_PER_ROOT_DIMENSION * math.sqrt(np.count_nonzero(~one_hot) + one_hot.any() or 1))
        # Two choices are sqrt(2) apart, where two random numbers are about 0.4.
        priors = [Prior(length + math.log(2.5) * is_choice, LENGTH_SPREAD) for is_choice in one_hot]
        priors += [KINSHIP, ADDITIVE]
        self._places: dict[str, int | slice] = {}
        for name, prior in resource_kernel.priors.items():
            count = len(levels) if prior.per_level else 1
            self._places[name] = slice(len(priors), len(priors) + count) if prior.per_level else len(priors)
            priors += [prior] * count
        self.centre = np.array([prior.centre for prior in priors])
        self.spread = np.array([prior.spread for prior in priors])

    def kernel(self, theta: Array) -> Kernel:
        return Kernel(
            np.exp(theta[: self.width]), self.additive(theta), self.tables(theta), self.resource_kernel.profile
        )

    def tables(self, theta: Any) -> Tables:
        return self.resource_kernel.tables({name: theta[at] for name, at in self._places.items()}, self.levels)

    def start(self, theta: Array) -> Array:
        """Where a fit begins. With little noise the likelihood is flat in it, and a fit from there would find none."""
        start, noise = theta.copy(), self._places["noise"]
        if len(self.levels) == 1:
            start[noise] = np.maximum(start[noise], self._much_noise)
        return start

    def is_noisy(self, theta: Array) -> bool:
        """Whether a fit has found more noise than it began with."""
        return bool(np.any(theta[self._places["noise"]] > self._much_noise))

    @property
    def _much_noise(self) -> Array:
        return (self.centre + self.spread)[self._places["noise"]]

    def pull_back(self, theta: Array, by_tables: Tables) -> Array:
        """From a gradient in the tables to the one in theta."""
        gradient, flat = np.zeros(len(theta)), np.concatenate(by_tables, axis=None)
        for index in range(self.width + 2, len(theta)):
            stepped = theta.astype(complex)
            stepped[index] += COMPLEX_STEP * 1j
            gradient[index] = np.concatenate(self.tables(stepped), axis=None).imag @ flat / COMPLEX_STEP
        return gradient

    def additive(self, theta: Array) -> float:
        has_part = self.width and self.resource_kernel.profile.has_additive_part
        return float(scipy.special.expit(theta[self.width + 1])) if has_part else 0.0

    def kinship(self, theta: Array) -> float:
        """The correlation between two tasks' results for one configuration."""
        return float(scipy.special.expit(theta[self.width]))


class Likelihood:
    """The negative log marginal likelihood of targets, which may come from several related tasks."""

    def __init__(self, family: KernelFamily, inputs: Inputs, targets: Array, tasks: Indices | None = None) -> None:
        self.family, self.inputs, self.targets = family, inputs, targets
        self._waves = waves(inputs.x)
        self._by_level = np.eye(len(family.levels))[inputs.level]
        self._same_trial = np.nonzero(inputs.same_trial(inputs) | np.eye(len(inputs), dtype=bool))
        self._other_task = None if tasks is None else (tasks[:, None] != tasks).astype(float)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        family, level, same = self.family, self.inputs.level, self._same_trial
        tables, profile = family.tables(theta), family.resource_kernel.profile

        def spread(table: Array) -> Array:
            return table.take(level, axis=1).take(level, axis=0)

        x = (self.inputs.x - 0.5) * math.sqrt(5) * np.exp(-theta[: family.width])
        squares = squared_distances(x, x)
        if tables.distance.any():
            squares += 5 * spread(tables.distance)
        slope, amplitude = profile.slope(squares), spread(tables.amplitude)
        additive, shares = family.additive(theta), importance(np.exp(theta[: family.width]))
        local, main_effects = profile.correlation(squares), (self._waves * shares) @ self._waves.T
        correlation = (1 - additive) * local + additive * main_effects
        related = correlation * amplitude + spread(tables.offset)
        kinship = family.kinship(theta)
        closeness = 1.0 if self._other_task is None else 1 - (1 - kinship) * self._other_task
        covariance = related * closeness
        covariance[same] += tables.own[level[same[0]], level[same[1]]]
        covariance[np.diag_indices_from(covariance)] += tables.noise[level]

        value, weights, by_covariance = _gaussian(covariance, self.targets - tables.mean[level])

        by_related = by_covariance * closeness
        by_correlation = by_related * amplitude
        by_squares = by_correlation * slope * (1 - additive)
        by_own = np.zeros_like(tables.own)
        np.add.at(by_own, (level[same[0]], level[same[1]]), by_covariance[same])
        by_tables = Tables(
            amplitude=self._sum_by_level(by_related * correlation),
            offset=self._sum_by_level(by_related),
            own=by_own,
            distance=5 * self._sum_by_level(by_squares),
            noise=np.diagonal(by_covariance) @ self._by_level,
            mean=-weights @ self._by_level,
        )
        gradient = family.pull_back(theta, by_tables)
        gradient[: family.width] = -4 * (by_squares.sum(axis=1) @ x**2 - np.einsum("ij,ij->j", by_squares @ x, x))
        by_share = np.einsum("ij,ij->j", by_correlation @ self._waves, self._waves).reshape(2, -1).sum(axis=0)
        by_main_effects = by_share @ shares[: family.width]
        gradient[: family.width] -= 2 * additive * shares[: family.width] * (by_share - by_main_effects)
        gradient[family.width + 1] = (by_main_effects - np.vdot(by_correlation, local)) * additive * (1 - additive)
        if self._other_task is not None:
            gradient[family.width] = np.vdot(by_covariance * related, self._other_task) * kinship * (1 - kinship)
        return value, gradient

    def _sum_by_level(self, matrix: Array) -> Array:
        return self._by_level.T @ matrix @ self._by_level


def fit(likelihood: Likelihood, start: Array, centre: Array, spread: Array, evaluations: int) -> Array:
    """Improve on `start` under a normal prior, within a number of evaluations. A failed fit returns the best so far."""
    lowest, best = math.inf, start

    def objective(standardised: Array) -> tuple[float, Array]:
        nonlocal lowest, best
        theta = centre + spread * standardised
        value, gradient = likelihood(theta)
        value += float(standardised @ standardised) / 2
        if value < lowest:
            lowest, best = value, theta
        return value, gradient * spread + standardised

    try:
        scipy.optimize.minimize(
            objective,
            np.clip((likelihood.family.start(start) - centre) / spread, -BOUND, BOUND),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": evaluations, "maxls": 5, "gtol": 0.1, "ftol": 1e-4},
            callback=_stop_outside_bounds,
        )
    except np.linalg.LinAlgError as error:
        logger.info("Fitting stopped early and keeps the last good parameters: %s", error)
    return np.clip(best, centre - BOUND * spread, centre + BOUND * spread)


def _stop_outside_bounds(standardised: Array) -> None:
    # Given bounds, L-BFGS-B's first step jumps to a corner; without them it has unit length.
    if np.abs(standardised).max() > 2 * BOUND:
        raise StopIteration


def _gaussian(covariance: Array, residuals: Array) -> tuple[float, Array, Array]:
    """The negative log density, the weights K^-1 y, and the density's derivative in K."""
    lower = cholesky(covariance)
    weights = scipy.linalg.lapack.dpotrs(lower, residuals, lower=True)[0]
    value = residuals @ weights / 2 + np.log(np.diagonal(lower)).sum()
    half = scipy.linalg.lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    derivative = half + half.T
    derivative[np.diag_indices_from(derivative)] /= 2
    derivative -= np.outer(weights, weights)
    derivative /= 2
    return float(value), weights, derivative
