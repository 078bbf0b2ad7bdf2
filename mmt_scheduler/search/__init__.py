"""Searchers: which configuration to start."""

from mmt_scheduler.search.bayesian import ExpectedImprovement
from mmt_scheduler.search.protocol import Searcher
from mmt_scheduler.search.sampling import RandomSearch

__all__ = ["ExpectedImprovement", "RandomSearch", "Searcher"]
