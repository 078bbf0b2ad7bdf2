"""Trials as learning curves on a simulated clock."""

from mmt_scheduler.backends.simulated.backend import SimulatedBackend
from mmt_scheduler.backends.simulated.callback import SimulatedTime

__all__ = ["SimulatedBackend", "SimulatedTime"]
