"""The default rule: successive halving that weighs each step's forecast against its cost."""

import math
from dataclasses import dataclass

from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.rules.halving import makes_the_cut, promotable
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

CUT_BONUS = 4.0
OTHER_BONUS = 0.1
HOPEFUL = False
RUN_ON = 1.0
SKIP = 0.3
USE_LOOK = False
FORESIGHT = 0.0
PROMOTED_PRICE = 1.0


@dataclass(frozen=True)
class AdaptiveHalving(Rule):
    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung:
            return Verdict.CONTINUE
        if not math.isfinite(trial.rung_loss):
            return Verdict.STOP
        if trial.rung < trial.bracket:
            return Verdict.CONTINUE
        if not study.can_start:
            return Verdict.PROMOTE if makes_the_cut(study.ledger, trial, hopeful=True) else Verdict.PAUSE
        to_next = study.seconds([trial], study.prospects[:0])[0, trial.rung + 1]
        if to_next < SKIP * study.restarts.resume(trial.training_seconds):
            return Verdict.CONTINUE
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
        bonuses = [
            (CUT_BONUS if makes_the_cut(ledger, trial, hopeful=HOPEFUL) else OTHER_BONUS)
            ** (study.curves().foresight(trial.rung) ** FORESIGHT)
            * (RUN_ON if trial is running else 1.0)
            for trial in trials
        ] + [1.0] * len(study.prospects)
        best = max(range(len(forecasts)), key=lambda row: forecasts[row].rate * bonuses[row])
        trial = trials[best] if best < len(trials) else None
        forecast = forecasts[best]
        look = forecast.look if USE_LOOK else 0
        if trial is None:
            return Step(until=look, bracket=look, forecast=forecast)
        return Step(trial, until=trial.rung + 1, forecast=forecast)
