"""Finding the untried point with the highest score."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, in_blocks
from mmt_scheduler.models.view import StudyView

Score = Callable[[Array], Array]

PROSPECTS, FIXED_PROSPECTS = 6, 24


class Effort(NamedTuple):
    uniform: int
    # (points, radius) for each round of neighbours: first of the known good points, then of the best so far.
    rounds: tuple[tuple[int, float], ...]
    parents: int


FOR_ONE_METRIC = Effort(64, ((128, 0.2), (64, 0.1)), 6)
FOR_TRADE_OFFS = Effort(256, ((256, 0.2), (192, 0.2), (128, 0.1), (96, 0.1)), 16)  # Each gap in a front is a peak.


def maximise(study: StudyView, score: Score, seeds: Array) -> Array | None:
    """Search outwards from the seeds, and leave the runners-up in `study.prospects` to seed the next search."""
    space, rng, effort = study.space, study.rng, FOR_ONE_METRIC if study.ledger.is_plain else FOR_TRADE_OFFS
    parents = np.vstack([seeds, study.prospects])
    fresh = np.vstack([space.allowed(parents), space.sample(rng, effort.uniform)])
    points, scores = np.zeros((0, space.width)), np.zeros(0)
    for count, radius in effort.rounds:
        neighbours = space.perturb(parents[rng.integers(len(parents), size=count)], rng, radius)
        fresh = study.feasible(np.vstack([fresh, neighbours]))
        fresh = fresh if study.ledger.is_plain else _unseen(study, fresh, points)
        if len(fresh):
            points, scores = np.vstack([points, fresh]), np.concatenate([scores, score(fresh)])
            parents, fresh = points[np.argsort(-scores)[: effort.parents]], fresh[:0]
    return _choose(study, points, scores, spacing=True)


def best_of(study: StudyView, points: Array, score: Score) -> Array | None:
    """The same over a fixed set of points."""
    return _choose(study, points, in_blocks(score, points), spacing=False) if len(points) else None


def _unseen(study: StudyView, fresh: Array, scored: Array) -> Array:
    """On a grid, copies of one peak would crowd the others out of the parents."""
    known = study.taken | set(study.space.keys(scored))
    rows = {key: row for row, key in enumerate(study.space.keys(fresh)) if key not in known}
    return fresh[list(rows.values())]


def _choose(study: StudyView, points: Array, scores: Array, spacing: bool) -> Array | None:
    chosen: list[int] = []
    # Runners-up are taken ever further down the ranking, since the nearest are near copies of the winner.
    rank, order = 0, np.argsort(-scores, kind="stable")
    while rank < len(order) and len(chosen) <= (PROSPECTS if spacing else FIXED_PROSPECTS):
        if study.space.key(points[order[rank]]) not in study.taken:
            chosen.append(order[rank])
            rank += 2 ** len(chosen) // 2 if spacing else 0
        rank += 1
    if len(chosen) > 1:
        study.prospects = points[chosen[1:]]
    return points[chosen[0]] if chosen else None
