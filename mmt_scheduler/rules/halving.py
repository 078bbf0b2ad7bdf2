"""Asynchronous successive halving (Li et al.), with pause and resume or with stopping."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_count
from mmt_scheduler.models.rung_weights import rung_weights
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Ledger, Trial
from mmt_scheduler.rules.protocol import Rule, Step, Verdict


def makes_the_cut(ledger: Ledger, trial: Trial, *, hopeful: bool = False) -> bool:
    """Whether a trial is in the share of its rung that goes on, which is the ratio of this level to the next.

    `hopeful` rounds that share up, so that the first trial at a rung need not wait for rivals.
    """
    better, count = ledger.rank(trial)
    places = count * ledger.levels[trial.rung] / ledger.levels[trial.rung + 1]
    return math.isfinite(trial.rung_loss) and (better < places if hopeful else count > 1 and better + 0.5 < places)


def promotable(ledger: Ledger) -> Trial | None:
    """The best paused trial that makes the cut, from the highest rung that has one."""
    waiting = (trial for rung in reversed(range(ledger.top)) for trial in ledger.paused_at(rung, 1))
    return next((trial for trial in waiting if makes_the_cut(ledger, trial)), None)


@dataclass(frozen=True, kw_only=True)
class SuccessiveHalving(Rule):
    """With several `brackets` this is Hyperband: some trials are first judged at a higher rung."""

    type: Literal["promotion", "stopping"] = "promotion"
    brackets: int = 1

    def __post_init__(self) -> None:
        check_choice("type", self.type, ("promotion", "stopping"))
        check_count("brackets", self.brackets)

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if not trial.at_rung or trial.rung < trial.bracket:
            return Verdict.CONTINUE
        if self.type == "stopping":
            return Verdict.CONTINUE if makes_the_cut(study.ledger, trial, hopeful=True) else Verdict.STOP
        return Verdict.PROMOTE if makes_the_cut(study.ledger, trial) else Verdict.PAUSE

    def next_step(self, study: StudyView) -> Step:
        trial = promotable(study.ledger)
        if trial is not None:
            return Step(trial, until=trial.rung + 1)
        bracket = 0
        if min(self.brackets, study.ledger.top + 1) > 1:
            odds = self.bracket_odds(study)
            bracket = int(study.rng.choice(len(odds), p=odds))
        return Step(until=bracket if self.type == "promotion" else None, bracket=bracket)

    def bracket_odds(self, study: StudyView) -> Array:
        """Hyperband's numbers of trials, which give each bracket the same total resource."""
        levels = np.array(study.ledger.levels)
        odds = (1 / (levels * np.arange(len(levels), 0, -1)))[: self.brackets]
        return odds / odds.sum()


@dataclass(frozen=True, kw_only=True)
class AdaptiveBrackets(SuccessiveHalving):
    """Hyper-Tune's: a bracket is drawn more often the better its first rung ranks trials, and the less it costs."""

    def bracket_odds(self, study: StudyView) -> Array:
        odds = super().bracket_odds(study)
        weights = rung_weights(study)[: len(odds)]
        merit = weights / study.ledger.levels[: len(weights)]
        if merit.any():
            odds[: len(merit)] = odds[: len(merit)].sum() * merit / merit.sum()
        return odds
