"""Searchers: which configuration to start."""

from mmt_scheduler.search.bayesian import ExpectedImprovement
from mmt_scheduler.search.protocol import Searcher
from mmt_scheduler.search.sampling import RandomSearch

SEARCHERS: dict[str, type] = {"ei": ExpectedImprovement, "random": RandomSearch}

__all__ = ["ExpectedImprovement", "RandomSearch", "Searcher"]
