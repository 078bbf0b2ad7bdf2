"""Searchers that are optimistic by some standard deviations.

Running trials shrink the deviation and leave the mean alone, which makes these batched Gaussian process bandits.
"""

import math
from dataclasses import dataclass

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_number
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.maximise import Score
from mmt_scheduler.search.model_search import ModelSearch

# Srinivas et al.'s schedule holds with probability 1 - DELTA. They found it too cautious, and divided it by 5.
DELTA, CAUTION = 0.1, 1 / 5
POINTS_PER_DIMENSION = 10  # stands for the size of a continuous space
MEAN_OPTIMISM = 2.0
# Sizes of a fixed set for which its solved block is kept: smaller ones are quick anyway, larger would fill the memory.
WORTH_KEEPING_SOLVED = range(1_000, 300_000)
CONTENDERS = 32


def optimistic(study: StudyView, rung: int, deviations: float) -> Score:
    curves = study.model(rung)

    def score(points: Array) -> Array:
        mean, deviation = curves.predict(Inputs.at(points, rung))
        return deviations * deviation - mean

    return score


@dataclass(frozen=True, kw_only=True)
class UpperConfidenceBound(ModelSearch):
    """GP-UCB: the best mean plus sqrt(`beta`) standard deviations. By default beta grows with the log of the trials."""

    beta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.beta is not None:
            check_number("beta", self.beta, at_least=0)

    def score(self, study: StudyView, rung: int) -> Score:
        return optimistic(study, rung, self._deviations(study))

    def shortlist(self, study: StudyView, rung: int, fixed: Array) -> Array:
        if len(fixed) not in WORTH_KEEPING_SOLVED:
            return fixed
        return study.curves(rung).optimists(fixed, rung, self._deviations(study), len(study.taken) + CONTENDERS)

    def _deviations(self, study: StudyView) -> float:
        if self.beta is not None:
            return math.sqrt(self.beta)
        fixed, step = self.fixed_points(study), len(study.ledger.trials) + 1
        log_size = (
            len(study.space.dimensions) * math.log(POINTS_PER_DIMENSION) if fixed is None else math.log(len(fixed))
        )
        return math.sqrt(CAUTION * 2 * (log_size + math.log(step**2 * math.pi**2 / (6 * DELTA))))


@dataclass(frozen=True, kw_only=True)
class QLCB(ModelSearch):
    """Each proposal draws its own number of standard deviations, from an exponential distribution with mean 2."""

    def score(self, study: StudyView, rung: int) -> Score:
        return optimistic(study, rung, study.rng.exponential(MEAN_OPTIMISM))
