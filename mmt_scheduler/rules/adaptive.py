"""The default rule: successive halving that weighs each step's forecast against its cost."""

import math
from dataclasses import dataclass

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.rules.halving import makes_the_cut, promotable
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

# These four were chosen together on all the benchmark pools. None is sharp: half or double does nearly as well.
# A forecast leaves out what a new trial teaches, so it favours promotions. Rank at the rung corrects that.
MADE_THE_CUT, MISSED_THE_CUT = 1.2, 0.1
# A trial need not wait for rivals if finishing it costs no more than this many first looks at new ones.
CHEAP_TO_FINISH = 4.0
# A rung is skipped if the way to the next costs less than this many restarts.
CHEAP_TO_GO_ON = 0.8


@dataclass(frozen=True)
class AdaptiveHalving(Rule):
    """The running trial, the best paused ones and a new one compete by forecast gain per second."""

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung:
            return Verdict.CONTINUE
        if not math.isfinite(trial.rung_loss):
            return Verdict.STOP
        to_next_rung = study.seconds([trial], study.prospects[:0])[0, trial.rung + 1]
        if to_next_rung < CHEAP_TO_GO_ON * study.restarts.resume(trial.training_seconds):
            return Verdict.CONTINUE
        if not study.can_start:
            return Verdict.PROMOTE if makes_the_cut(study.ledger, trial, hopeful=True) else Verdict.PAUSE
        return Verdict.PROMOTE if _best_step(study, trial).trial is trial else Verdict.PAUSE

    def next_step(self, study: StudyView) -> Step:
        if not study.ledger.has_resource:
            return Step()
        if not study.can_start:
            trial = promotable(study.ledger)
            return Step() if trial is None else Step(trial, until=trial.rung + 1)
        return _best_step(study, None)


def _best_step(study: StudyView, running: Trial | None) -> Step:
    trials = [trial for rung in range(study.ledger.top) for trial in study.ledger.paused_at(rung, 2)]
    trials += [] if running is None else [running]
    forecasts = study.forecasts(trials, study.prospects)
    rates = [forecast.rate for forecast in forecasts]
    for row, trial in enumerate(trials):
        rates[row] *= _standing(study, trial, forecasts[row].seconds_to_rungs[-1])
    best = int(np.argmax(rates))
    chosen, forecast = trials[best] if best < len(trials) else None, forecasts[best]
    until = _next_stop(study, forecast.seconds_to_rungs, 0 if chosen is None else chosen.rung + 1)
    return Step(chosen, until, forecast=forecast)


def _standing(study: StudyView, trial: Trial, seconds_to_finish: float) -> float:
    first_look = study.restarts.startup + trial.seconds[0]
    if makes_the_cut(study.ledger, trial, hopeful=seconds_to_finish < CHEAP_TO_FINISH * first_look):
        return MADE_THE_CUT
    # A poor rank counts only as far as this rung has been found to predict the top one.
    return float(MISSED_THE_CUT ** (study.curves().foresight(trial.rung) ** 2))


def _next_stop(study: StudyView, seconds_to_rungs: Array, rung: int) -> int:
    """The first rung from this one on that `judge` would not skip."""
    while rung < study.ledger.top:
        here, beyond = seconds_to_rungs[rung : rung + 2]
        if beyond - here >= CHEAP_TO_GO_ON * study.restarts.resume(here):
            break
        rung += 1
    return rung
