"""The bookkeeping our backends share."""

import heapq
import time
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.backend.trial_status import Status, Trial, TrialResult
from syne_tune.constants import ST_WORKER_TIMESTAMP

from mmt_scheduler import clock
from mmt_scheduler.checks import require
from mmt_scheduler.pool.tenant import Tenant

Config = dict[str, Any]
Report = dict[str, Any]
Poll = tuple[dict[int, tuple[Trial, str]], list[tuple[int, Report]]]


class Recovery(NamedTuple):
    """What became of the runs that were under way when their controller died."""

    adopted: set[int]  # These still run, and are polled like any other.
    reports: dict[int, list[Report]]  # All of each interrupted trial's latest run, delivered before or not.


class Outcome(NamedTuple):
    """What more there is to say of a run's end than its status."""

    reason: str = ""
    time: float | None = None
    was_killed: bool = False  # Its process was, as for lack of memory, while its machine lived on.
    was_preempted: bool = False  # Its machine was taken away, or never came, which is never the trial's fault.


class Backend(TrialBackend):
    """A backend that thinks in runs: a run is one stretch of a trial, from a start or a resume to its end.

    A subclass starts runs in ``_schedule``, ends them in ``_end_run``, and answers ``fetch_status_results``
    with what is new, so a poll never goes over old reports again.
    """

    lets_runs_finish = False  # Whether a run may have work left after its last report, such as saving its model.

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Take over from an earlier controller. Call it once, after ``set_path`` and before any start.

        ``configs`` has every trial so far, and ``interrupted`` those that were running. Afterwards each trial that is
        not adopted can be resumed, and new ids follow on.
        """
        trial_ids = sorted(configs)
        require(trial_ids == list(range(len(configs))), "configs", trial_ids, "its ids must count from 0 without gaps")
        require(set(interrupted) <= set(configs), "interrupted", interrupted, "each of its trials must be in configs")
        for trial_id, _ in self.busy_trial_ids():
            self._end_run(trial_id)
        now = datetime.now()
        self.trial_ids = trial_ids
        self._trial_dict = {
            trial_id: TrialResult(trial_id, dict(configs[trial_id]), now, metrics=[], status=Status.paused)
            for trial_id in trial_ids
        }
        return Recovery(adopted=set(), reports={trial_id: [] for trial_id in interrupted})

    def check(self, tenant: Tenant) -> None:
        """Raise a ValueError if the tenant's trials could never run here."""

    def has_room(self, tenant: Tenant) -> bool:
        """Whether the resources that the tenant declares are free now."""
        return True

    def is_passed_over(self, tenant: Tenant) -> bool:
        """Whether the tenant has a run that waits for a machine, while one that only others can use stands idle."""
        return False

    def clock(self) -> float:
        """The time that reports are stamped with."""
        return clock.now()

    def wait(self, seconds: float) -> None:
        """Sleep between two polls. It may return early with news."""
        time.sleep(seconds)

    def proceed(self, trial_id: int) -> None:
        """The reports that have been delivered do not end the trial's run, which may be waiting to hear that."""

    def idle_since(self, trial_id: int) -> float | None:
        """Since when the run has been waiting for a machine or for the controller. That time is billed to nobody."""
        return None

    def busy_since(self, trial_id: int) -> float | None:
        """When the trial's latest run last got a machine, if it had to wait for one. Also after ``recover``."""
        return None

    def wind_down(self, trial_id: int) -> bool:
        """Ask the run to end. Returns whether ``pause_trial`` and ``stop_trial`` would now return at once."""
        return True

    def outcome(self, trial_id: int) -> Outcome:
        """Of the run whose end a poll has just shown."""
        return Outcome()

    def log_location(self, trial_id: int) -> str:
        """Where a person finds out why the trial failed."""
        return f"backend.stderr({trial_id})"

    def checkpoint_bytes(self, trial_id: int) -> int:
        """What ``delete_checkpoint`` would free."""
        return 0

    def last_reports(self, trial_id: int) -> list[Report]:
        """After ``stop_all``: what the trial's run reported that no poll delivered. Its checkpoint may cover them."""
        return []

    def resume_trial(self, trial_id: int, new_config: Config | None = None) -> TrialResult:
        """Start another run of a trial that has none. It need not be paused: a lost run is retried this way."""
        require(trial_id in self._trial_dict, "trial_id", trial_id, "there is no such trial")
        require(not self._is_running(trial_id), "trial_id", trial_id, "the trial is running already")
        self._trial_dict[trial_id].status = Status.paused
        return super().resume_trial(trial_id, new_config)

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
