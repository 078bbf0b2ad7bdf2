"""Putting Syne Tune's Tuner on a simulated backend's clock."""

import math
from collections import Counter
from typing import Any

from syne_tune import Tuner
from syne_tune.backend.trial_status import Trial
from syne_tune.results_callback import StoreResultsCallback
from syne_tune.tuning_status import TuningStatus

from mmt_scheduler.backends.simulated import SimulatedBackend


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
        tuner.tuning_status = _SimulatedStatus(tuner.tuning_status, backend)
        deadline = getattr(tuner.stop_criterion, "max_wallclock_time", None)
        if deadline is not None and 0 <= deadline < math.inf:
            # Otherwise the first report after the deadline would count, however late it came.
            backend.wake_at(math.nextafter(deadline, math.inf))


class _SimulatedStatus(TuningStatus):
    """Reads the simulated clock, and keeps count of statuses: the Tuner would recount all trials at each event."""

    def __init__(self, status: TuningStatus, backend: SimulatedBackend) -> None:
        self.__dict__.update(vars(status))
        self._backend = backend
        self._counts = Counter(self.last_trial_status_seen.values())

    @property
    def wallclock_time(self) -> float:
        return self._backend.now

    def update(self, trial_status_dict: dict[int, tuple[Trial, str]], new_results: list[tuple[int, Any]]) -> None:
        for trial_id, (_, status) in trial_status_dict.items():
            if trial_id in self.last_trial_status_seen:
                self._counts[self.last_trial_status_seen[trial_id]] -= 1
            self._counts[status] += 1
        super().update(trial_status_dict, new_results)

    def mark_running_job_as_stopped(self) -> None:
        super().mark_running_job_as_stopped()
        self._counts = Counter(self.last_trial_status_seen.values())

    def _num_trials(self, status: str | set[str]) -> int:
        return self._counts[status] if isinstance(status, str) else sum(self._counts[one] for one in status)
