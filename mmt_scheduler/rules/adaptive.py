"""The default rule: successive halving that weighs each step's forecast against its cost."""

import math
from dataclasses import dataclass

import numpy as np

from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.rules.halving import makes_the_cut, promotable
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

CUT_BONUS = 3.0
OTHER_BONUS = 0.1
FORGONE = 2.0
SKIP = 0.5
USE_LOOK = False
FORESIGHT = 0.0
PROMOTED_PRICE = 0.4
HOPE = 0.0


@dataclass(frozen=True)
class AdaptiveHalving(Rule):
    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung:
            return Verdict.CONTINUE
        if not math.isfinite(trial.rung_loss):
            return Verdict.STOP
        if trial.rung < trial.bracket:
            return Verdict.CONTINUE
        to_next = study.seconds([trial], study.prospects[:0])[0, trial.rung + 1]
        if to_next < SKIP * study.restarts.resume(trial.training_seconds):
            return Verdict.CONTINUE
        if not study.can_start:
            return Verdict.PROMOTE if makes_the_cut(study.ledger, trial, hopeful=True) else Verdict.PAUSE
        return Verdict.PROMOTE if self._best_step(study, trial).trial is trial else Verdict.PAUSE

    def next_step(self, study: StudyView) -> Step:
        if not study.ledger.has_resource:
            return Step()
        if not study.can_start:
            trial = promotable(study.ledger)
            return Step() if trial is None else Step(trial, until=trial.rung + 1)
        return self._best_step(study, None)

    def _best_step(self, study: StudyView, running: Trial | None) -> Step:
        ledger = study.ledger
        trials = [trial for rung in range(ledger.top) for trial in ledger.paused_at(rung, 2)]
        trials += [] if running is None else [running]
        forecasts = study.forecasts(trials, study.prospects)
        rates = [forecast.rate for forecast in forecasts]
        for row, trial in enumerate(trials):
            rates[row] *= _standing(study, trial)
        best = int(np.argmax(rates))
        if best >= len(trials):
            look = forecasts[best].look if USE_LOOK else 0
            return Step(until=look, bracket=look, forecast=forecasts[best])
        return Step(trials[best], until=trials[best].rung + 1, forecast=forecasts[best])


def _standing(study: StudyView, trial: Trial) -> float:
    levels, rung = study.ledger.levels, trial.rung
    hop = trial.training_seconds * (levels[rung + 1] / max(trial.resource, levels[0]) - 1)
    first = trial.seconds[0]
    per_unit = (
        (trial.training_seconds - first) / (trial.resource - trial.resources[0]) if len(trial.seconds) > 1 else None
    )
    if per_unit is not None:
        hop = per_unit * (levels[rung + 1] - trial.resource)
    forgone = hop / max(study.restarts.startup + first, 1e-9)
    whole = (
        per_unit * (levels[-1] - trial.resource) if per_unit is not None else first * (levels[-1] / levels[0]) ** 0.7
    )
    if makes_the_cut(study.ledger, trial, hopeful=whole < HOPE * (study.restarts.startup + first)):
        return CUT_BONUS
    return float(OTHER_BONUS ** (min(forgone / FORGONE, 1.0) * study.curves().foresight(rung) ** FORESIGHT))
