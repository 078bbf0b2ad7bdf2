"""Vizier's performance-curve rule: a Gaussian process from the beginnings of curves to how much more they gained."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_count, check_number
from mmt_scheduler.gp.factor import inverse_cholesky
from mmt_scheduler.gp.kernel import matern, squared_distances
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.rules.protocol import Verdict
from mmt_scheduler.rules.stopping import NoStopping

# A curve is described by its best loss at these shares of the way so far.
SHARES = np.array([0.25, 0.5, 0.75, 1.0])
MAX_CURVES = 60
NOISE_SHARES = (0.02, 0.2, 2.0)


@dataclass(frozen=True, kw_only=True)
class PerformanceCurveStopping(NoStopping):
    """Stop a trial whose chance of beating the best is below `threshold`, judged by `min_trials` or more completed."""

    threshold: float = 0.01
    min_trials: int = 6

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, above=0, at_most=0.5)
        check_count("min_trials", self.min_trials, at_least=3)

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        best, completed = study.ledger.best, study.ledger.completed[-MAX_CURVES:]
        if trial.rung < 0 or best is None or best is trial or len(completed) < self.min_trials:
            return Verdict.CONTINUE
        if math.isinf(trial.best_loss):
            return Verdict.STOP
        starts = np.array([_beginning(other, trial.resource) for other in [*completed, trial]])
        gains = starts[:-1, -1] - [other.best_loss for other in completed]
        usable = np.abs(starts[:-1]).max(axis=1) < 1e100
        if usable.sum() < self.min_trials or np.abs(starts[-1]).max() > 1e100:
            return Verdict.CONTINUE
        chance = _chance_of_gaining(trial.best_loss - best.best_loss, starts[-1], starts[:-1][usable], gains[usable])
        return Verdict.STOP if chance < self.threshold else Verdict.CONTINUE


def _beginning(trial: Trial, resource: float) -> Array:
    steps = np.searchsorted(trial.resources, SHARES * resource, side="right")
    return np.minimum.accumulate(trial.losses)[np.maximum(steps - 1, 0)]


def _chance_of_gaining(needed: float, start: Array, starts: Array, gains: Array) -> float:
    """Two curves are alike as far as their recent progress and their height are."""
    curves = np.vstack([starts, start])
    features = np.column_stack([np.diff(curves, axis=1), curves[:, -1]])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-300)
    kernel = 1 + matern(5 * squared_distances(features, features) / (2 * features.shape[1]))
    residuals, count = gains - gains.mean(), len(gains)
    fits = []
    for noise in NOISE_SHARES:
        inverse = inverse_cholesky(kernel[:-1, :-1] + noise * np.eye(count))
        whitened, row = inverse @ residuals, inverse @ kernel[-1, :-1]
        signal = whitened @ whitened / (count - 1) + 1e-300
        evidence = np.log(np.diagonal(inverse)).sum() - count / 2 * math.log(signal)
        fits.append((evidence, row @ whitened, math.sqrt(signal * (kernel[-1, -1] + noise - row @ row))))
    _, shift, deviation = max(fits)
    # The signal variance comes from few curves, which makes the prediction Student's t.
    return float(scipy.special.stdtr(count - 1, (gains.mean() + shift - needed) / deviation))
