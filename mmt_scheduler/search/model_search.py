"""What the searchers that ask the learning-curve model have in common."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_count, require
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.beliefs import believed_point, with_beliefs
from mmt_scheduler.search.maximise import Score, best_of, maximise
from mmt_scheduler.search.sampling import LocalSearch, config_at, first_new, random_point
from mmt_scheduler.space import Config, Space

ESCAPES = 8  # a search that is stuck tries the best of this many random points
SMALL_SPACE = 400  # scored whole
MAX_CANDIDATES = 2_000_000


@dataclass(frozen=True, kw_only=True)
class ModelSearch:
    """Starts at the middle or at the beliefs, goes on at random up to `initial` trials, and then maximises a score.

    A tenant that others can advise skips the blind start. `rung` is where configurations are compared: at the "top"
    one, the "first", or the highest that is "supported" by as many results as there are hyperparameters. The search
    is confined to `candidates`, or to a grid of `resolution` values of each number, if either is given. Otherwise a
    local search takes over after `local_after` trials.
    """

    initial: int = 3
    rung: Literal["top", "supported", "first"] = "top"
    candidates: Sequence[Mapping[str, Any]] | None = None
    resolution: int | None = None
    local_after: int = 5_000

    def __post_init__(self) -> None:
        check_count("initial", self.initial, at_least=0)
        check_count("local_after", self.local_after)
        check_choice("rung", self.rung, ("top", "supported", "first"))
        if self.resolution is not None:
            check_count("resolution", self.resolution, at_least=2)
        if self.candidates is not None:
            listed = isinstance(self.candidates, list | tuple) and 0 < len(self.candidates) <= MAX_CANDIDATES
            require(listed, "candidates", self.candidates, f"it must be a list of 1 to {MAX_CANDIDATES} dicts")
            require(self.resolution is None, "resolution", self.resolution, "it cannot be given with candidates")

    def check(self, space: Space) -> None:
        for index, config in enumerate(self.candidates or ()):
            space.complete(config, f"candidates[{index}]")
        if self.resolution is not None:
            size = math.prod(min(dimension.size, self.resolution) for dimension in space.dimensions.values())
            rule = f"it gives a grid of {size:.3g} points, and the most is {MAX_CANDIDATES}"
            require(size <= MAX_CANDIDATES, "resolution", self.resolution, rule)

    def score(self, study: StudyView, rung: int) -> Score:
        raise NotImplementedError

    def shortlist(self, study: StudyView, rung: int, fixed: Array) -> Array:
        """Those of a fixed set that can win."""
        return fixed

    def propose(self, study: StudyView) -> Config | None:
        if self.is_outgrown(study):
            return LocalSearch().propose(study)
        rung = self.comparison_rung(study)
        if not self.is_informed(study, rung):
            return config_at(study, self._opening_point(study))
        score = self.score(study, rung)
        if self.fixed_points(study) is None and _is_stuck(study):
            elsewhere = study.feasible(study.space.sample(study.rng, ESCAPES))
            if (point := best_of(study, elsewhere, score)) is not None:
                return config_at(study, point)
        return config_at(study, self.best_point(study, rung, score))

    def _opening_point(self, study: StudyView) -> Array | None:
        if not study.ledger.trials and self.candidates is None and self.resolution is None:
            middle = first_new(study, study.space.allowed(believed_point(study)[None]))
            if middle is not None:
                return middle
        return self.blind_point(study)

    def is_outgrown(self, study: StudyView) -> bool:
        return len(study.ledger.trials) >= self.local_after and self.fixed_points(study) is None

    def comparison_rung(self, study: StudyView) -> int:
        return {"top": study.ledger.top, "first": 0}.get(self.rung, supported_rung(study))

    def is_informed(self, study: StudyView, rung: int) -> bool:
        model, count = study.model(rung), len(study.ledger.trials)
        if not count and study.beliefs:
            return False
        # With nothing known, only the running trials keep the next one away from them.
        is_guided = bool(study.ledger.observations) or (bool(count) and study.counts_running_trials)
        return model.favourites is not None or (count >= self.initial and is_guided)

    def best_point(self, study: StudyView, rung: int, score: Score) -> Array | None:
        fixed, score = self.fixed_points(study), with_beliefs(study, score)
        if fixed is None:
            point = maximise(study, score, _good_points(study, rung))
        else:
            point = best_of(study, study.memory.fitting(self.shortlist(study, rung, fixed)), score)
        return self.blind_point(study) if point is None else point

    def blind_point(self, study: StudyView) -> Array | None:
        fixed = self.fixed_points(study)
        if fixed is None:
            return random_point(study)
        return first_new(study, (fixed[row] for row in study.rng.permutation(len(fixed))))

    def fixed_points(self, study: StudyView) -> Array | None:
        if "fixed_points" not in study.memo:
            space, points = study.space, None
            if self.candidates is not None:
                points = np.array([space.encode(space.complete(config)) for config in self.candidates])
            elif self.resolution is not None or space.size <= SMALL_SPACE:
                points = np.vstack(list(space.grid(self.resolution or math.inf)))
            # Shuffled, since ties go to the first.
            study.memo["fixed_points"] = None if points is None else study.rng.permutation(points)
        return study.memo["fixed_points"]


def _is_stuck(study: StudyView) -> bool:
    """Whether to look elsewhere for once. A model that is sure of itself and wrong would never do that."""
    latest = itertools.islice(reversed(study.ledger.trials.values()), 3)
    points = np.array([trial.point for trial in latest])
    return len(points) == 3 and bool(np.ptp(points, axis=0).max() < tuned.HUDDLE)


def supported_rung(study: StudyView) -> int:
    ledger, needed = study.ledger, max(len(study.space.dimensions), 2)
    return next((rung for rung in range(ledger.top, 0, -1) if ledger.reached(rung) >= needed), 0)


def _good_points(study: StudyView, pending_rung: int) -> Array:
    """The leaders of the highest rungs, and the neighbours' favourites."""
    ledger, favourites = study.ledger, study.model(pending_rung).favourites
    reached = [rung for rung in range(ledger.top + 1) if ledger.reached(rung)]
    leaders = [trial.point for rung in reached[-4:] for trial in ledger.leaders(rung, max(2, 8 // len(reached)))]
    return np.array([believed_point(study), *leaders, *(() if favourites is None else favourites)])
