"""The bookkeeping our backends share."""

import heapq
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.backend.trial_status import Status, Trial, TrialResult
from syne_tune.constants import ST_WORKER_TIMESTAMP

Config = dict[str, Any]
Report = dict[str, Any]
Poll = tuple[dict[int, tuple[Trial, str]], list[tuple[int, Report]]]


class Backend(TrialBackend):
    """A backend that thinks in runs: a run is one stretch of a trial, from a start or a resume to its end.

    A subclass starts runs in ``_schedule``, ends them in ``_end_run``, and answers ``fetch_status_results``
    with what is new, so a poll never goes over old reports again.
    """

    def busy_trial_ids(self) -> list[tuple[int, str]]:
        return [(trial_id, Status.in_progress) for trial_id in self._trial_dict if self._is_running(trial_id)]

    def _end_run(self, trial_id: int) -> None:
        """Free the trial's worker, if it has one, and drop the reports not delivered yet."""
        raise NotImplementedError

    def _is_running(self, trial_id: int) -> bool:
        return self._trial_dict[trial_id].status == Status.in_progress

    def _pause_trial(self, trial_id: int, result: Report | None) -> None:
        self._end_run(trial_id)

    def _stop_trial(self, trial_id: int, result: Report | None) -> None:
        self._trial_dict[trial_id].status = Status.stopped
        self._end_run(trial_id)

    def _resume_trial(self, trial_id: int) -> None:
        """A resumed run needs nothing beyond ``_schedule``."""

    def _all_trial_results(self, trial_ids: list[int]) -> list[TrialResult]:
        # An interrupt during a start leaves an id with no record, and shutdown must still stop the others.
        return [self._trial_dict[trial_id] for trial_id in trial_ids if trial_id in self._trial_dict]

    def _deliver(self, news: Mapping[int, list[Report]]) -> Poll:
        """Record the new reports, and answer a poll with them: by time across trials, as written within one."""
        statuses = {}
        for trial_id, reports in news.items():
            record = self._trial_dict[trial_id]
            record.metrics.extend(reports)
            statuses[trial_id] = Trial(trial_id, record.config, record.creation_time), record.status
        by_trial = ([(trial_id, report) for report in reports] for trial_id, reports in news.items())
        return statuses, list(heapq.merge(*by_trial, key=lambda pair: pair[1][ST_WORKER_TIMESTAMP]))


def check_seconds(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of seconds, 0 or more, got {value!r}")
