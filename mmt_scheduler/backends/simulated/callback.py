"""Putting Syne Tune's Tuner on a simulated backend's clock."""

import math

from syne_tune import Tuner
from syne_tune.results_callback import StoreResultsCallback

from mmt_scheduler.backends.simulated.backend import SimulatedBackend
from mmt_scheduler.backends.status import CountingStatus


class SimulatedTime(StoreResultsCallback):
    """Stops the Tuner sleeping, and makes its stopping criterion see simulated time as wall-clock time.

    It also stores the results, as the default callback that it displaces would.
    """

    def on_tuning_start(self, tuner: Tuner) -> None:
        backend = tuner.trial_backend
        if not isinstance(backend, SimulatedBackend):
            raise TypeError(f"SimulatedTime needs a SimulatedBackend as trial_backend, got {type(backend).__name__}")
        super().on_tuning_start(tuner)
        tuner.sleep_time = 0
        tuner.tuning_status = CountingStatus.continuing(tuner.tuning_status, backend.clock)
        deadline = getattr(tuner.stop_criterion, "max_wallclock_time", None)
        if deadline is not None and 0 <= deadline < math.inf:
            # Otherwise the first report after the deadline would count, however late it came.
            backend.wake_at(math.nextafter(deadline, math.inf))
