"""Running a leader again: once to see whether results are noisy, and then to find out who was lucky."""

import math

import numpy as np

from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.curves.model import CurveModel, Fitted
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial

CANDIDATES = 12
NEGLIGIBLE = 1e-3  # gain in targets


def repeatable(study: StudyView) -> list[Fitted]:
    """The leading configurations, best first, if there are several and each trial has one result."""
    if study.ledger.has_resource or not study.ledger.is_plain or not isinstance(model := study.model(), CurveModel):
        return []
    leaders = {study.space.key(one.trial.point): one for one in reversed(model.leaders(CANDIDATES))}
    return sorted(leaders.values(), key=lambda one: one.mean) if len(leaders) > 1 else []


def is_time_to_look_for_noise(study: StudyView, *, has_alternative: bool) -> bool:
    """A fit cannot tell noise from a rough function, and one repeat does."""
    has_repeated = len(study.taken) < len(study.ledger.trials)
    return not has_repeated and (study.curves().suspects_noise if has_alternative else study.has_limit)


def best_repeat(study: StudyView, leaders: list[Fitted]) -> tuple[Trial, float] | None:
    """The leader whose repeat should improve the choice among them the most, and the logarithm of that gain."""
    if not study.repeats().deviation:
        return None
    # The others gain by overtaking the leader, and the leader by turning out worse than the second.
    bests = np.array([2 * leaders[0].mean - leaders[1].mean] + [leaders[0].mean] * (len(leaders) - 1))
    gains = study.model().log_improvement(Inputs.at(np.array([one.trial.point for one in leaders])), bests)
    return (leaders[int(gains.argmax())].trial, float(gains.max())) if gains.max() > math.log(NEGLIGIBLE) else None
