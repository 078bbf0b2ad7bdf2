"""Searchers that need no model."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_count
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.space import Config

MAX_LISTED = 10**7
RANDOM_SHARE = 0.1
LEADERS = 3


def first_new(study: StudyView, points: Iterable[Array]) -> Array | None:
    return next((point for point in points if study.space.key(point) not in study.taken), None)


def random_point(study: StudyView) -> Array | None:
    """A point that the study has not tried, or None when its space has run out."""
    for count in (1, 32, 1024):
        point = first_new(study, study.feasible(study.space.sample(study.rng, count)))
        if point is not None:
            return point
    if study.space.size <= MAX_LISTED:
        return first_new(study, (point for block in study.space.grid() for point in block))
    # Constraints can leave very little of a space.
    return first_new(study, (point for _ in range(200) for point in study.space.sample(study.rng, 1024)))


def config_at(study: StudyView, point: Array | None) -> Config | None:
    return None if point is None else study.space.decode(point)


@dataclass(frozen=True)
class RandomSearch:
    """Uniform draws on each hyperparameter's own scale, without repeats."""

    def propose(self, study: StudyView) -> Config | None:
        return config_at(study, random_point(study))


@dataclass(frozen=True, kw_only=True)
class GridSearch:
    """Every combination of all choices and of up to `resolution` evenly spaced values of each number."""

    resolution: int = 5

    def __post_init__(self) -> None:
        check_count("resolution", self.resolution, at_least=2, at_most=100_000)

    def propose(self, study: StudyView) -> Config | None:
        # Where the walk has got to is kept as plain data, not as an iterator, so that the scheduler can be pickled.
        blocks_done, block = study.memo.get("grid_walk", (0, np.zeros((0, study.space.width))))
        later_blocks = itertools.islice(study.space.grid(self.resolution), blocks_done, None)
        for number, points in enumerate(itertools.chain([block], later_blocks), start=blocks_done):
            for row, point in enumerate(points):
                if study.space.key(point) not in study.taken:
                    study.memo["grid_walk"] = (number, points[row:])
                    return study.space.decode(point)
        return None


@dataclass(frozen=True)
class LocalSearch:
    """A step from one of the leaders, at a radius drawn on a logarithmic scale, and now and then a random point.

    Some radius always suits the distance that is left, and a proposal costs the same however many trials there are.
    """

    def propose(self, study: StudyView) -> Config | None:
        ledger, rng, point = study.ledger, study.rng, None
        if ledger.best is not None and rng.random() > RANDOM_SHARE:
            highest = max(rung for rung in range(ledger.top + 1) if ledger.reached(rung) or not rung)
            leaders = [ledger.best, *ledger.leaders(highest, LEADERS)]
            parent = leaders[int(rng.integers(len(leaders)))].point
            radius = math.exp(rng.uniform(math.log(0.002), math.log(0.3)))
            point = first_new(study, study.feasible(study.space.perturb(np.tile(parent, (16, 1)), rng, radius)))
        return config_at(study, random_point(study) if point is None else point)
