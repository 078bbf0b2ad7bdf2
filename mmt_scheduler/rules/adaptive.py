"""The default rule: successive halving that weighs each step's forecast against its cost."""

import math
from dataclasses import dataclass

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.models.curves.model import CurveModel
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.rules.halving import makes_the_cut
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

PAUSED_PER_RUNG = 2
ENOUGH_FOR_A_SPREAD = 3


@dataclass(frozen=True)
class AdaptiveHalving(Rule):
    """The running trial, the best paused ones and a new one compete by forecast gain per second.

    Going on counts for more the less a rung is known to tell, and the steeper the trial's curve still is. Near a known
    end, candidates are finished first.
    """

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung:
            return Verdict.CONTINUE
        if not math.isfinite(trial.rung_loss):
            return Verdict.STOP
        to_next_rung = study.seconds([trial], study.prospects[:0])[0, trial.rung + 1]
        if to_next_rung < tuned.STAYING * study.restarts.resume(trial.training_seconds):
            return Verdict.CONTINUE
        return Verdict.PROMOTE if _best_step(study, trial).trial is trial else Verdict.PAUSE

    def next_step(self, study: StudyView) -> Step:
        return _best_step(study, None) if study.ledger.has_resource else Step()


def earliness(ledger: Ledger, rung: int) -> float:
    """From 0 to 1, by how far losses still fall after a rung, against how much they differ there.

    Trials differ in how far they fall, too. So a fall of many spreads reorders them, and one finished curve shows it.
    Where no trial has gone further yet, the fall on the way there stands in.
    """
    measured = next((at for at in range(rung, -1, -1) if ledger.reached(at) >= ENOUGH_FOR_A_SPREAD), None)
    if measured is None or ledger.best is None:
        return 0.0
    bests = [ledger.loss_at(at, 0.0) for at in range(rung + 1)]
    if ledger.reached(rung + 1) or ledger.completed:
        fall = min(bests) - ledger.best.best_loss
    else:
        fall = bests[max(rung - 1, 0)] - bests[rung]
    spread = ledger.loss_at(measured, 0.5) - bests[measured]
    return (fall / math.hypot(fall, tuned.EARLY_FALL * spread)) ** 2 if 0 < fall < math.inf else 0.0


def steepness(ledger: Ledger, trial: Trial) -> float:
    """From 0 for a flat curve to 1 for one that has lately fallen by far more than it lags behind the best."""
    if ledger.best is None or not 0 < (fall := trial.recent_fall or 0.0) < math.inf:
        return 0.0
    return fall / (fall + trial.best_loss - ledger.best.best_loss)


def _best_step(study: StudyView, running: Trial | None) -> Step:
    ledger, is_ending = study.ledger, study.is_ending
    trials = [trial for rung in range(ledger.top) for trial in ledger.paused_at(rung, PAUSED_PER_RUNG)]
    if len(trials) < ledger.counts[TrialState.PAUSED]:
        trials += [trial for trial in study.promising() if trial not in trials]
    trials += [] if running is None else [running]
    forecasts = study.forecasts(trials, study.prospects)
    rates = np.array([forecast.rate for forecast in forecasts])
    model = study.curves()
    rates[: len(trials)] *= [_standing(ledger, model, trial) for trial in trials]
    if is_ending:
        finalists = [_is_finalist(ledger, trial) for trial in trials] + [False] * len(study.prospects)
        if any(finalists):
            rates[~np.array(finalists)] = -1.0
        elif not study.can_start:
            return Step()
    best = int(np.argmax(rates))
    chosen, forecast = trials[best] if best < len(trials) else None, forecasts[best]
    until = _next_stop(study, forecast.seconds_to_rungs, 0 if chosen is None else chosen.rung + 1)
    return Step(chosen, until, forecast=forecast)


def _standing(ledger: Ledger, model: CurveModel, trial: Trial) -> float:
    """A factor on a trial's forecast, for what the model does not see."""
    factor = tuned.TOO_EARLY ** (earliness(ledger, trial.rung) + (steepness(ledger, trial) if ledger.is_plain else 0.0))
    if not (makes_the_cut(ledger, trial) or ledger.lacks_values(trial)):
        # A poor rank counts only as far as this rung has been found to predict the top one.
        factor *= tuned.MISSED_THE_CUT ** (model.foresight(trial.rung) ** 2)
    return float(factor)


def _is_finalist(ledger: Ledger, trial: Trial) -> bool:
    """With no rivals to come, it goes on if it makes the cut, which is wider the less its rung tells."""
    better, count = ledger.rank(trial)
    share = ledger.levels[trial.rung] / ledger.levels[trial.rung + 1]
    return better < count * share ** (1 - earliness(ledger, trial.rung) / 2)


def _next_stop(study: StudyView, seconds_to_rungs: Array, rung: int) -> int:
    """The first rung from this one on that `judge` would not skip."""
    while rung < study.ledger.top:
        here, beyond = seconds_to_rungs[rung : rung + 2]
        if beyond - here >= tuned.STAYING * study.restarts.resume(here):
            break
        rung += 1
    return rung
