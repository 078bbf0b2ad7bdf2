"""DyHPO (Wistuba et al.): paused trials and new ones compete for the next step by expected improvement."""

import math
from dataclasses import dataclass

import numpy as np

from mmt_scheduler.checks import check_number
from mmt_scheduler.gp.kernel import NO_TRIAL, Inputs
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules.halving import makes_the_cut, promotable
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

PAUSED_PER_RUNG = 10
RANDOM_RIVALS = 32


@dataclass(frozen=True, kw_only=True)
class DynamicPromotion(Rule):
    """On its own the model starts too many trials, so with `probability_sh` successive halving promotes instead."""

    probability_sh: float = 0.25

    def __post_init__(self) -> None:
        check_number("probability_sh", self.probability_sh, at_least=0, at_most=1)

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung:
            return Verdict.CONTINUE
        goes_on = math.isfinite(trial.rung_loss) and self._winner(study, trial) is trial
        return Verdict.PROMOTE if goes_on else Verdict.PAUSE

    def next_step(self, study: StudyView) -> Step:
        decided_at, trial = study.memo.pop("dyhpo", (None, None))
        # The judgement that freed this worker has drawn its lots already.
        if decided_at != len(study.ledger.observations) or (trial and trial.state is not TrialState.PAUSED):
            trial = self._winner(study, None)
        return Step(trial, until=0 if trial is None else trial.rung + 1)

    def _winner(self, study: StudyView, running: Trial | None) -> Trial | None:
        """None stands for a new trial."""
        ledger, winner = study.ledger, None
        if not study.can_start or study.rng.random() < self.probability_sh:
            winner = promotable(ledger)
            if running and makes_the_cut(ledger, running) and (winner is None or running.rung >= winner.rung):
                winner = running
        if winner is None and study.can_start and ledger.reached(0) > 2:
            trials = [trial for rung in range(ledger.top) for trial in ledger.paused_at(rung, PAUSED_PER_RUNG)]
            winner = _most_promising(study, trials + ([running] if running else []))
        if running is not None:
            study.memo["dyhpo"] = (len(ledger.observations), winner)
        return winner


def _most_promising(study: StudyView, trials: list[Trial]) -> Trial | None:
    """Improvement at a trial's next rung is over the best there, or over the best anywhere if none has been there."""
    curves = study.curves(0)
    rivals = np.vstack([study.prospects, study.space.sample(study.rng, RANDOM_RIVALS)])
    rungs = np.array([trial.rung + 1 for trial in trials] + [0] * len(rivals))
    ids = np.array([trial.id for trial in trials] + [NO_TRIAL] * len(rivals))
    bests = {rung: curves.best(rung) for rung in set(rungs.tolist())}
    inputs = Inputs(np.vstack([*(trial.point for trial in trials), rivals]), rungs, ids)
    winner = int(curves.log_improvement(inputs, np.array([bests[rung] for rung in rungs.tolist()])).argmax())
    return trials[winner] if winner < len(trials) else None
