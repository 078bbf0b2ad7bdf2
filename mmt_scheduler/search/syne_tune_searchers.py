"""Syne Tune's own searchers, serving a tenant."""

import copy
import inspect
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from syne_tune.optimizer.schedulers.searchers.searcher import BaseSearcher
from syne_tune.optimizer.schedulers.searchers.searcher_factory import searcher_cls, searchers
from syne_tune.optimizer.schedulers.searchers.single_objective_searcher import SingleObjectiveBaseSearcher

from mmt_scheduler.checks import check_choice, refusal, require
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Observation
from mmt_scheduler.search.model_search import supported_rung
from mmt_scheduler.search.sampling import RandomSearch
from mmt_scheduler.space import Config, Space

NAMES = tuple(searchers)
ATTEMPTS = 10


def is_syne_tune_searcher(value: object) -> bool:
    return isinstance(value, BaseSearcher) or (isinstance(value, type) and issubclass(value, BaseSearcher))


@dataclass(frozen=True)
class SyneTuneSearch:
    """`searcher` is one of Syne Tune's names, a class with its `options`, or an object, which is copied.

    As in BOHB, it learns from the highest rung that has enough results. A multi-fidelity searcher gets all rungs.
    """

    searcher: Any = "kde"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not is_syne_tune_searcher(self.searcher):
            check_choice("searcher", self.searcher, NAMES)
        require(isinstance(self.options, Mapping), "options", self.options, "it must be a dict")

    def check(self, space: Space) -> None:
        try:
            self._build(space, 0)
        except (ImportError, TypeError, AssertionError) as error:
            raise refusal("searcher", self.searcher, f"Syne Tune cannot build it: {error!r}") from None

    def propose(self, study: StudyView) -> Config | None:
        with _seeded_globally(study.rng):
            searcher = self._taught(study)
            for _ in range(ATTEMPTS):
                suggestion = searcher.suggest()
                if suggestion is None:
                    break
                with suppress(ValueError):  # it knows nothing of constraints
                    config = study.space.complete({name: suggestion[name] for name in study.space.dimensions})
                    if study.is_new(config):
                        return config
        return RandomSearch().propose(study)

    def _build(self, space: Space, seed: int) -> BaseSearcher:
        if isinstance(self.searcher, BaseSearcher):
            return copy.deepcopy(self.searcher)
        kind = searcher_cls(self.searcher) if isinstance(self.searcher, str) else self.searcher
        domains = {name: space.config_space[name] for name in space.dimensions}
        return kind(config_space=domains, random_seed=seed, **self.options)

    def _taught(self, study: StudyView) -> BaseSearcher:
        searcher, taught_rung, read = study.memo.get("syne_tune", (None, None, 0))
        rung = supported_rung(study)
        if searcher is None or (rung != taught_rung and not _takes_resource(searcher)):
            searcher, read = self._build(study.space, int(study.rng.integers(2**31))), 0
        observations = study.ledger.observations
        for seen in observations[read:]:
            if seen.rung == rung or _takes_resource(searcher):
                _tell(searcher, study, seen)
        study.memo["syne_tune"] = (searcher, rung, len(observations))
        return searcher


def _takes_resource(searcher: BaseSearcher) -> bool:
    return "resource_level" in inspect.signature(searcher.on_trial_complete).parameters


def _tell(searcher: BaseSearcher, study: StudyView, seen: Observation) -> None:
    if math.isinf(seen.loss):
        searcher.on_trial_error(seen.trial.id)
        return
    config = {name: seen.trial.config.get(name, study.space.middle[name]) for name in study.space.dimensions}
    if _takes_resource(searcher):
        searcher.on_trial_complete(seen.trial.id, config, seen.loss, study.ledger.levels[seen.rung])
    else:
        single = isinstance(searcher, SingleObjectiveBaseSearcher)
        searcher.on_trial_complete(seen.trial.id, config, seen.loss if single else [seen.loss])


@contextmanager
def _seeded_globally(rng: np.random.Generator) -> Iterator[None]:
    """Several of these searchers draw from NumPy's global generator, whatever seed they are given."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**31))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
