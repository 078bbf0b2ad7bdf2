"""The trial to take, and an estimate of its loss that is free of the luck of having been picked."""

import math
import statistics
from typing import NamedTuple

import numpy as np
import scipy

from mmt_scheduler.models.curves.model import CurveModel
from mmt_scheduler.models.repeats import Repeats
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Ledger, Trial

COVERAGE = 0.9
CONTENDERS = 12
ENOUGH_REPEATS = 3  # for their mean to say more than the model does


class Estimate(NamedTuple):
    trial: Trial
    loss: float
    low: float
    high: float
    resource: float | None = None  # if that is not where the trial was best


def by_model(study: StudyView) -> Estimate | None:
    """With one result a trial, only the neighbouring configurations can tell how lucky it was."""
    ledger, repeats = study.ledger, study.repeats()
    if ledger.trade_offs is not None:
        return within_limits(ledger, repeats, None if ledger.has_resource else study.settled_model())
    if ledger.has_resource or ledger.best is None or repeats.are_exact:
        return by_repeats(repeats, ledger.best)
    model = study.settled_model()
    if not isinstance(model, CurveModel) or not model.slope:
        return by_repeats(repeats, ledger.best)
    unobserved = (trial for trial in ledger.running.values() if math.isfinite(trial.best_loss))
    fitted = [*model.leaders(1), *map(model.judge_report, unobserved)]
    if not fitted:
        return by_repeats(repeats, ledger.best)
    trial, mean, deviation = min(fitted, key=lambda one: one.mean)
    trial = repeats.best_like(trial)
    if len(repeats.losses_like(trial)) >= ENOUGH_REPEATS:
        return _averaged(repeats, trial)
    margin = scipy.special.ndtri((1 + COVERAGE) / 2) * deviation
    return Estimate(trial, *model.warp.losses(mean + np.array([0.0, -margin, margin])).tolist())


def by_repeats(repeats: Repeats, best: Trial | None) -> Estimate | None:
    """A curve shows its own noise, and repeats show the seed's."""
    if best is None:
        return None
    contenders = (trial for trial in dict.fromkeys([best, *repeats.leaders]) if math.isfinite(trial.best_loss))
    trial = min(contenders, key=lambda trial: statistics.fmean(repeats.losses_like(trial)))
    return _averaged(repeats, repeats.best_like(trial))


def within_limits(ledger: Ledger, repeats: Repeats, model: object) -> Estimate | None:
    """On the first metric, among the results that meet the limits."""
    assert ledger.trade_offs is not None
    if not (results := {result.trial: result for result in ledger.trade_offs.contenders(CONTENDERS)}):
        return None
    if isinstance(model, CurveModel) and model.slope and not repeats.are_exact:
        fitted = [one for one in model.leaders(len(ledger.observations)) if one.trial in results]
        fitted += [model.judge_report(trial) for trial in results if trial.id in ledger.running]
        if (
            fitted
            and results[(leader := min(fitted, key=lambda one: one.mean)).trial].losses[0] == leader.trial.best_loss
        ):
            margin = scipy.special.ndtri((1 + COVERAGE) / 2) * leader.deviation
            return Estimate(leader.trial, *model.warp.losses(leader.mean + np.array([0.0, -margin, margin])).tolist())
    estimates = (
        _averaged(repeats, trial) if loss == trial.best_loss else Estimate(trial, loss, loss, loss)
        for trial, _, (loss, *_) in results.values()
    )
    best = min(estimates, key=lambda estimate: estimate.loss)
    return best._replace(resource=results[best.trial].resource)


def _averaged(repeats: Repeats, trial: Trial) -> Estimate:
    losses = repeats.losses_like(trial)
    freedom = repeats.count if repeats.deviation else math.inf
    margin = scipy.special.stdtrit(freedom, (1 + COVERAGE) / 2) * repeats.deviation / math.sqrt(len(losses))
    # Its best report may have been no luck at all.
    mean, margin = statistics.fmean(losses), math.hypot(margin, trial.steady_loss - trial.best_loss)
    return Estimate(trial, mean, mean - margin, mean + margin)
