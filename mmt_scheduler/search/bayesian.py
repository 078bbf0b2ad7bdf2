"""Searchers that ask the learning-curve model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_count, check_flag
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.curves import CurveModel
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.maximise import Score, maximise
from mmt_scheduler.search.sampling import first_new, random_point
from mmt_scheduler.space import Config

COST_POWER = 1.0


@dataclass(frozen=True, kw_only=True)
class ModelSearch:
    """Starts at the middle of the space, goes on at random up to `initial` trials, and then maximises a score.

    A tenant that others can advise skips the blind start. `rung` is where configurations are compared: at the "top"
    one, or at the highest that is "supported" by as many results as there are hyperparameters.
    """

    initial: int = 3
    rung: Literal["top", "supported"] = "top"

    def __post_init__(self) -> None:
        check_count("initial", self.initial, at_least=0)
        check_choice("rung", self.rung, ("top", "supported"))

    def score(self, study: StudyView, curves: CurveModel, rung: int) -> Score:
        raise NotImplementedError

    def propose(self, study: StudyView) -> Config | None:
        rung = study.ledger.top if self.rung == "top" else _supported_rung(study)
        curves, ledger = study.curves(rung), study.ledger
        point = None
        if curves.advice is not None or (len(ledger.trials) >= self.initial and ledger.observations):
            point = maximise(study, self.score(study, curves, rung), _good_points(study, curves))
        elif not ledger.trials:
            point = first_new(study, study.space.centre[None])
        if point is None:
            point = random_point(study)
        return None if point is None else study.space.decode(point)


@dataclass(frozen=True, kw_only=True)
class ExpectedImprovement(ModelSearch):
    """The configuration with the most expected improvement, by default for each second that it takes to train."""

    per_second: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("per_second", self.per_second)

    def score(self, study: StudyView, curves: CurveModel, rung: int) -> Score:
        best = curves.best(None if self.rung == "top" else rung)

        def log_rate(points: Array) -> Array:
            log_gain = curves.log_improvement(Inputs.at(points, rung), best, rough=True)
            return log_gain - COST_POWER * np.log(study.seconds([], points)[:, rung]) if self.per_second else log_gain

        return log_rate


def _supported_rung(study: StudyView) -> int:
    ledger, needed = study.ledger, len(study.space.dimensions)
    return next((rung for rung in range(ledger.top, 0, -1) if ledger.reached(rung) >= needed), 0)


def _good_points(study: StudyView, curves: CurveModel) -> Array:
    """The leaders of the highest rungs, and the neighbours' favourites."""
    ledger = study.ledger
    reached = [rung for rung in range(ledger.top + 1) if ledger.reached(rung)]
    leaders = [trial.point for rung in reached[-4:] for trial in ledger.leaders(rung, max(2, 8 // len(reached)))]
    favourites = study.prospects[:0] if curves.advice is None else curves.advice.favourites
    return np.array([study.space.centre, *leaders, *favourites])
