"""Syne Tune's `TuningStatus`, for long runs and for simulated time."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from syne_tune.backend.trial_status import Trial
from syne_tune.tuning_status import TuningStatus


class CountingStatus(TuningStatus):
    """Keeps count of statuses, where the original recounts all trials at each look. `clock` replaces the real one."""

    def __init__(self, metric_names: list[str], clock: Callable[[], float] | None = None) -> None:
        super().__init__(metric_names)
        self._clock = clock
        self._counts: Counter[str] = Counter()

    @classmethod
    def continuing(cls, earlier: TuningStatus, clock: Callable[[], float]) -> "CountingStatus":
        status = cls(earlier.metric_names)
        status.__dict__.update(vars(earlier), _clock=clock)
        status._recount()
        return status

    @property
    def wallclock_time(self) -> float:
        return super().wallclock_time if self._clock is None else self._clock()

    def update(self, trial_status_dict: dict[int, tuple[Trial, str]], new_results: list[tuple[int, Any]]) -> None:
        for trial_id, (_, status) in trial_status_dict.items():
            if trial_id in self.last_trial_status_seen:
                self._counts[self.last_trial_status_seen[trial_id]] -= 1
            self._counts[status] += 1
        # The original sums every number in a report, and one tenant's 10**400 would overflow the sum for all.
        results = [(trial_id, _summable(result)) for trial_id, result in new_results]
        super().update(trial_status_dict, results)

    def mark_running_job_as_stopped(self) -> None:
        super().mark_running_job_as_stopped()
        self._recount()

    def _recount(self) -> None:
        self._counts = Counter(self.last_trial_status_seen.values())

    def _num_trials(self, status: str | set[str]) -> int:
        return self._counts[status] if isinstance(status, str) else sum(self._counts[one] for one in status)


def _summable(result: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in result.items() if not (isinstance(value, int) and abs(value) > 1e300)}
