"""Searchers: which configuration to start."""

from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.confidence import QLCB, UpperConfidenceBound
from mmt_scheduler.search.improvement import EnsembleImprovement, ExpectedImprovement
from mmt_scheduler.search.protocol import Searcher
from mmt_scheduler.search.rambo import Rambo
from mmt_scheduler.search.sampling import GridSearch, LocalSearch, RandomSearch
from mmt_scheduler.search.syne_tune_searchers import SyneTuneSearch

SEARCHERS: dict[str, type] = {
    "ei": ExpectedImprovement,
    "hypertune": EnsembleImprovement,
    "ucb": UpperConfidenceBound,
    "qlcb": QLCB,
    "rambo": Rambo,
    "random": RandomSearch,
    "grid": GridSearch,
    "local": LocalSearch,
    "syne_tune": SyneTuneSearch,
}

__all__ = [
    "QLCB",
    "EnsembleImprovement",
    "ExpectedImprovement",
    "GridSearch",
    "LocalSearch",
    "Rambo",
    "RandomSearch",
    "Searcher",
    "StudyView",
    "SyneTuneSearch",
    "UpperConfidenceBound",
]
