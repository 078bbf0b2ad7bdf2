"""Observations as arrays, and which to keep when there are too many."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.records.ledger import Observation, lot_of


def inputs_of(observations: Sequence[Observation], width: int) -> Inputs:
    return Inputs(
        np.array([seen.trial.point for seen in observations]).reshape(len(observations), width),
        np.array([seen.rung for seen in observations], dtype=int),
        np.array([seen.trial.id for seen in observations], dtype=int),
    )


def losses_of(observations: Sequence[Observation]) -> Array:
    return np.array([seen.loss for seen in observations], dtype=float)


def projected_losses(observations: Sequence[Observation], best: float) -> Array:
    """Each moved towards the best, the further the faster its curve was falling. A level alone hides slow starters."""
    losses, falls = losses_of(observations), np.array([seen.fall for seen in observations])
    moved = (falls > 0) & (losses > best)
    lags = losses[moved] - best
    losses[moved] = best + lags / (1 + falls[moved] / lags)
    return losses


def thin(observations: Sequence[Observation], size: int) -> list[Observation]:
    """At most `size` observations, taken in turn from the best, the latest and randomly drawn trials.

    Trials are kept whole. A high rung without the low ones that earned it would make promotion look like luck.
    """
    if len(observations) <= size:
        return list(observations)
    by_trial = defaultdict(list)
    for seen in observations:
        by_trial[seen.trial.id].append(seen)
    best = sorted(by_trial, key=lambda trial_id: by_trial[trial_id][-1].loss)
    turns = zip(best, sorted(by_trial, key=lot_of), reversed(list(by_trial)), strict=True)
    kept: list[Observation] = []
    for turn in turns:
        for trial_id in turn:
            kept += by_trial.pop(trial_id, ())
        if len(kept) >= size:
            break
    return kept[:size]
