"""How well each rung predicts the order of trials at the highest one with enough data, as in Hyper-Tune."""

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.models.view import StudyView

ENOUGH = 6  # results at a rung
SAMPLES = 50
MAX_COMPARED = 40


def rung_weights(study: StudyView) -> Array:
    """For each rung up to that one, the chance that its model makes the fewest wrongly ordered pairs."""
    ledger = study.ledger
    highest = next((rung for rung in range(ledger.top, 0, -1) if ledger.reached(rung) >= ENOUGH), 0)
    if not highest:
        return np.ones(1)
    evidence = (highest, ledger.reached(highest))
    if study.memo.get("rung_evidence") != evidence:
        study.memo["rung_evidence"], study.memo["rung_weights"] = evidence, _estimate(study, highest)
    return study.memo["rung_weights"]


def _estimate(study: StudyView, highest: int) -> Array:
    curves, rng = study.curves(), study.rng
    inputs, targets, mean, deviation = curves.held_out(highest, MAX_COMPARED)
    draws = [curves.sample(inputs.at_level(rung), SAMPLES) for rung in range(highest)]
    # The highest rung's model has seen the answers, so each trial is predicted without its own.
    draws.append(mean + deviation * rng.standard_normal((SAMPLES, len(targets))))
    predicted = np.array(draws)
    wrong = ((predicted[..., :, None] < predicted[..., None, :]) != (targets[:, None] < targets)).sum(axis=(2, 3))
    wins = (wrong == wrong.min(axis=0)).sum(axis=1)
    return wins / wins.sum()
