"""The trial to take, and an estimate of its loss that is free of the luck of having been picked."""

import math
import statistics
from typing import NamedTuple

import numpy as np
import scipy

from mmt_scheduler.models.curves.model import CurveModel, Fitted
from mmt_scheduler.models.repeats import Repeats
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.records.trade_offs import TradeOffs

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
        model = None if ledger.has_resource else study.settled_model()
        judge = model if isinstance(model, CurveModel) and ledger.leaders_gap else None
        return within_limits(ledger.trade_offs, repeats, judge)
    if ledger.has_resource or ledger.best is None or repeats.are_exact:
        return by_repeats(repeats, ledger.best)
    model = study.settled_model()
    if not isinstance(model, CurveModel) or not (ledger.leaders_gap and (leader := model.leaders(1))):
        return by_repeats(repeats, ledger.best)
    unobserved = (trial for trial in ledger.running.values() if math.isfinite(trial.best_loss))
    fitted = [*leader, *map(model.judge_report, unobserved)]
    chosen = min(fitted, key=lambda one: one.mean)
    trial = repeats.best_like(chosen.trial)
    if len(repeats.losses_like(trial)) >= ENOUGH_REPEATS:
        return _averaged(repeats, trial)
    return _modelled(model, repeats, chosen._replace(trial=trial))


def without_model(ledger: Ledger) -> Estimate | None:
    """It shares nothing with the tenant's view, which another thread may be using."""
    repeats = Repeats(ledger)
    repeats.catch_up()
    return by_repeats(repeats, ledger.best) if ledger.trade_offs is None else within_limits(ledger.trade_offs, repeats)


def by_repeats(repeats: Repeats, best: Trial | None) -> Estimate | None:
    """A curve shows its own noise, and repeats show the seed's."""
    if best is None:
        return None
    bar = math.inf if repeats.count else best.steady_loss  # Only repeats can put a trial ahead of its best report.
    contenders = [trial for trial in dict.fromkeys([best, *repeats.leaders]) if math.isfinite(trial.best_loss)]
    contenders = [trial for trial in contenders if trial.best_loss <= bar]
    trial = min(contenders, key=lambda trial: statistics.fmean(repeats.losses_like(trial)))
    return _averaged(repeats, repeats.best_like(trial))


def within_limits(trade_offs: TradeOffs, repeats: Repeats, model: CurveModel | None = None) -> Estimate | None:
    """On the first metric, among the best results that meet the limits."""
    results = {result.trial: result for result in trade_offs.contenders(CONTENDERS)}
    # Luck can be judged only where a trial's best step is the one that meets them.
    judged = [trial for trial, result in results.items() if result.losses[0] == trial.best_loss]
    estimates = [Estimate(trial, *[results[trial].losses[0]] * 3) for trial in results if trial not in judged]
    fitted = []
    if model is not None and not repeats.are_exact:
        fitted = [one for one in model.leaders(None) if one.trial in judged]
        fitted += [model.judge_report(trial) for trial in judged if trial.state is TrialState.RUNNING]
        estimates += [_modelled(model, repeats, min(fitted, key=lambda one: one.mean))] if fitted else []
    estimates += [] if fitted else [_averaged(repeats, trial) for trial in judged]
    best = min(estimates, key=lambda estimate: estimate.loss, default=None)
    return best and best._replace(resource=results[best.trial].resource)


def _modelled(model: CurveModel, repeats: Repeats, fitted: Fitted) -> Estimate:
    """Where a leader beats what its neighbours say, the fit may have taken luck for a peak."""
    margin = scipy.special.ndtri((1 + COVERAGE) / 2) * fitted.deviation
    peak = max(fitted.held_out - fitted.mean, 0.0)
    is_noisy = bool(repeats.deviation) or model.suspects_noise
    offsets = np.array([peak / 2 * is_noisy, -margin, peak + margin])
    return Estimate(fitted.trial, *model.warp.losses(fitted.mean + offsets).tolist())


def _averaged(repeats: Repeats, trial: Trial) -> Estimate:
    losses = repeats.losses_like(trial)
    freedom = repeats.count if repeats.deviation else math.inf
    margin = scipy.special.stdtrit(freedom, (1 + COVERAGE) / 2) * repeats.deviation / math.sqrt(len(losses))
    # Its best report may have been no luck at all.
    mean, margin = statistics.fmean(losses), math.hypot(margin, trial.steady_loss - trial.best_loss)
    return Estimate(trial, mean, mean - margin, mean + margin)
