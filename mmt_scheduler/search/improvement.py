"""Searchers that maximise expected improvement."""

from dataclasses import dataclass

import numpy as np
import scipy

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_flag, require
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.rung_weights import rung_weights
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.maximise import Score
from mmt_scheduler.search.model_search import ModelSearch

# A costly configuration that turns out poor is dropped early, so it does not pay its whole cost.
COST_POWER = 0.6


@dataclass(frozen=True, kw_only=True)
class ExpectedImprovement(ModelSearch):
    """The configuration with the most expected improvement, by default for each second that it takes to train."""

    per_second: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("per_second", self.per_second)

    def score(self, study: StudyView, rung: int) -> Score:
        curves = study.model(rung)
        best = curves.best(None if self.rung == "top" else rung)

        def log_rate(points: Array) -> Array:
            log_gain = curves.log_improvement(Inputs.at(points, rung), best, rough=True)
            return log_gain - COST_POWER * np.log(study.seconds([], points)[:, rung]) if self.per_second else log_gain

        return log_rate


@dataclass(frozen=True, kw_only=True)
class EnsembleImprovement(ModelSearch):
    """Hyper-Tune: expected improvement under a mixture of the rungs, each weighted by how well it ranks trials."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.rung == "top", "rung", self.rung, "this searcher weighs all rungs")

    def comparison_rung(self, study: StudyView) -> int:
        return int(rung_weights(study).argmax())

    def score(self, study: StudyView, rung: int) -> Score:
        weights, curves = rung_weights(study), study.model(rung)

        def log_gain(points: Array) -> Array:
            gains = []
            for member in np.flatnonzero(weights).tolist():
                gain = curves.log_improvement(Inputs.at(points, member), curves.best(member), rough=True)
                gains.append(gain + np.log(weights[member]))
            return scipy.special.logsumexp(gains, axis=0)

        return log_gain
