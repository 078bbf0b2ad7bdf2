"""What it is worth to run a leader again, where each trial has one result."""

import math

import numpy as np

from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.models.curves.model import CurveModel
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial

CANDIDATES = 12
NEGLIGIBLE = 1e-3  # gain in targets


def best_repeat(study: StudyView, *, last_resort: bool) -> tuple[Trial, float] | None:
    """The leader whose repeat should improve the choice among them the most, and the logarithm of that gain.

    A fit cannot tell noise from a rough function, so the first repeat decides whether there are any more.
    """
    ledger = study.ledger
    if ledger.has_resource or not ledger.is_plain or not isinstance(model := study.model(), CurveModel):
        return None
    repeats = study.repeats()
    is_first = not repeats.count and (study.has_limit if last_resort else model.suspects_noise)
    if not (is_first or repeats.deviation):
        return None
    leaders = {study.space.key(one.trial.point): one for one in reversed(model.leaders(CANDIDATES))}
    if len(ranked := sorted(leaders.values(), key=lambda one: one.mean)) < 2:
        return None
    # The others gain by overtaking the leader, and the leader by turning out worse than the second.
    bests = np.array([2 * ranked[0].mean - ranked[1].mean] + [ranked[0].mean] * (len(ranked) - 1))
    gains = model.log_improvement(Inputs.at(np.array([one.trial.point for one in ranked])), bests)
    is_worth_it = gains.max() > math.log(NEGLIGIBLE) or (last_resort and is_first)
    return (ranked[int(gains.argmax())].trial, float(gains.max())) if is_worth_it else None
