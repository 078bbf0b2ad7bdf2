"""Searchers that need no model."""

import math
from dataclasses import dataclass

from mmt_scheduler.arrays import Array
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.space import Config


def first_new(study: StudyView, points: Array) -> Array | None:
    return next((point for point in points if study.space.key(point) not in study.taken), None)


def random_point(study: StudyView) -> Array | None:
    """A point that the study has not tried, or None when its space has run out."""
    for count in (1, 32, 1024):
        point = first_new(study, study.space.sample(study.rng, count))
        if point is not None:
            return point
    if math.isinf(study.space.size):
        return None
    return next((point for point in study.space.every_point() if study.space.key(point) not in study.taken), None)


@dataclass(frozen=True)
class RandomSearch:
    """Uniform draws on each hyperparameter's own scale, without repeats."""

    def propose(self, study: StudyView) -> Config | None:
        point = random_point(study)
        return None if point is None else study.space.decode(point)
