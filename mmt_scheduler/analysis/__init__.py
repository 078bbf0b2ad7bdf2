"""Questions about a pool from the outside: how well a run went, what mattered in it, what more workers would buy."""

from mmt_scheduler.analysis.hyperparameters import edges, effects, importance
from mmt_scheduler.analysis.regrets import regret
from mmt_scheduler.analysis.replays import replay
from mmt_scheduler.analysis.uncertainty import maximum_incremental_uncertainty

__all__ = ["edges", "effects", "importance", "maximum_incremental_uncertainty", "regret", "replay"]
