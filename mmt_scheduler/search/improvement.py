"""Searchers that maximise expected improvement."""

import math
from dataclasses import dataclass

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array, in_blocks
from mmt_scheduler.checks import check_flag, require
from mmt_scheduler.gp.acquisition import log_expected_improvement, log_mean_exp
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.curves.model import CurveModel
from mmt_scheduler.models.rung_weights import rung_weights
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.maximise import Score
from mmt_scheduler.search.model_search import ModelSearch
from mmt_scheduler.search.repeating import best_repeat
from mmt_scheduler.space import Config

SHORTLIST = 4_096  # of a larger fixed set, only so many are scored under every fantasy
TRADE_OFF_SHORTLISTS = 8
INCUMBENTS = 12  # of each rung, among which the ensemble finds its best
OUT_OF_TIME = 1e3


class _ByImprovement(ModelSearch):
    def shortlist(self, study: StudyView, rung: int, fixed: Array) -> Array:
        if len(fixed) <= (most := SHORTLIST + len(study.taken)):
            return fixed
        if not study.ledger.is_plain:  # No cheaper score says which can win.
            return fixed[study.rng.permutation(len(fixed))[: TRADE_OFF_SHORTLISTS * most]]
        model = study.model(rung)

        def at_the_mean(points: Array) -> Array:
            mean, deviation = model.predict(Inputs.at(points, rung))
            return log_expected_improvement(model.best(rung) - mean, deviation) - self.log_cost(study, rung, points)

        return fixed[np.argpartition(-in_blocks(at_the_mean, fixed), most)[:most]]

    def log_cost(self, study: StudyView, rung: int, points: Array) -> Array | float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class ExpectedImprovement(_ByImprovement):
    """The configuration with the most expected improvement, by default for each second that it takes to train.

    With one result a trial, that can be a leader run again, to find out whether it was lucky.
    """

    per_second: bool = True
    initial: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("per_second", self.per_second)

    def score(self, study: StudyView, rung: int) -> Score:
        if (trade_offs := study.trade_offs(rung)) is not None:
            return lambda points: trade_offs.log_gain(points, rung) - self.log_cost(study, rung, points)
        curves = study.model(rung)
        best = curves.best(None if self.rung == "top" else rung)

        def log_rate(points: Array) -> Array:
            return curves.log_improvement(Inputs.at(points, rung), best, rough=True) - self.log_cost(
                study, rung, points
            )

        return log_rate

    def log_cost(self, study: StudyView, rung: int, points: Array) -> Array | float:
        if not self.per_second or _counts_trials(study):
            return 0.0
        seconds = study.seconds([], points)
        overtime = np.log(np.maximum(seconds[:, 0] / max(study.seconds_left, seconds.min()), 1.0))
        return tuned.COST_POWER * np.log(seconds[:, rung]) + OUT_OF_TIME * overtime

    def propose(self, study: StudyView) -> Config | None:
        config = super().propose(study)
        if self.is_outgrown(study) or (found := best_repeat(study, last_resort=config is None)) is None:
            return config
        trial, log_gain = found
        if config is not None:
            log_rate = log_gain - self.log_cost(study, 0, trial.point[None])
            if log_rate <= self.score(study, 0)(study.space.encode(config)[None]):
                return config
        return dict(trial.config)


def _counts_trials(study: StudyView) -> bool:
    """Whether a search for trade-offs is short of trials rather than of time. A front needs its costly end too."""
    trade_offs = study.ledger.trade_offs
    if trade_offs is None or study.ledger.has_resource or study.seconds_left < math.inf:
        return False
    return study.has_limit or len(trade_offs.goals.objectives) > 1


@dataclass(frozen=True, kw_only=True)
class EnsembleImprovement(_ByImprovement):
    """Hyper-Tune: expected improvement under the rungs' predictions, each weighted by how well it ranks trials."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.rung == "top", "rung", self.rung, "this searcher weighs all rungs")

    def comparison_rung(self, study: StudyView) -> int:
        return int(rung_weights(study).argmax())

    def score(self, study: StudyView, rung: int) -> Score:
        weights, model, ledger = rung_weights(study), study.model(rung), study.ledger
        if not isinstance(model, CurveModel):
            return lambda points: model.log_improvement(Inputs.at(points), model.best())
        leaders = (trial for member in range(len(weights)) for trial in ledger.leaders(member, INCUMBENTS))
        tried = [trial.point for trial in (*leaders, *ledger.running.values())] or [study.space.centre]
        bests = ensemble(model, weights, np.array(tried))[0].min(axis=0)

        def log_gain(points: Array) -> Array:
            means, deviation = ensemble(model, weights, points)
            return log_mean_exp(log_expected_improvement(bests - means, deviation[:, None]))

        return log_gain


def ensemble(model: CurveModel, weights: Array, points: Array) -> tuple[Array, Array]:
    """The weighted sum of the rungs' predictions, taken as independent: its mean in each fantasy, and its deviation."""
    members = {rung: model.fantasies(Inputs.at(points, rung), rough=True) for rung in np.flatnonzero(weights).tolist()}
    means = np.sum([weights[rung] * means for rung, (means, _) in members.items()], axis=0)
    return means, np.linalg.norm([weights[rung] * deviation for rung, (_, deviation) in members.items()], axis=0)
