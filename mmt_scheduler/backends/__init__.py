"""Where a trial runs. Each backend is an ordinary Syne Tune ``TrialBackend`` and works with any scheduler."""

from mmt_scheduler.backends.local import LocalBackend
from mmt_scheduler.backends.simulated import SimulatedBackend
from mmt_scheduler.backends.simulated_time import SimulatedTime

__all__ = ["LocalBackend", "SimulatedBackend", "SimulatedTime"]
