"""A run under a supervisor, as its controller knows it."""

import logging
import threading
from collections.abc import Mapping
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler import clock
from mmt_scheduler.backends.base import Outcome, Report
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.launch.supervisor.run import KILLED_FROM_OUTSIDE
from mmt_scheduler.text_files import printable

logger = logging.getLogger(__name__)


class SupervisedRun:
    """A subclass carries messages to the supervisor, and has another thread bring its answers to `hear`."""

    def __init__(self, plan: Plan, log: ReportLog, news: threading.Event) -> None:
        self.plan, self.log = plan, log
        self.status: str = Status.in_progress
        self.outcome: Outcome | None = None  # once its processes are gone and its files are all here
        self.idle_since: float | None = None
        self.busy_since: float | None = None  # if it had to wait for a machine
        self._news, self._is_over = news, threading.Event()
        self._delivered = self._judged = 0
        self._stops: set[bool] = set()

    def read(self) -> list[Report]:
        reports = self.log.read()
        self._delivered += len(reports)
        return reports

    def proceed(self) -> None:
        """Let it go on from the reports that have been read."""
        if self._judged < self._delivered and self.outcome is None and not self._stops:
            self._judged, self.idle_since = self._delivered, None
            self._tell(judged=self._judged)

    def stop(self, *, at_once: bool) -> None:
        """Unless `at_once`, a run that has reported its last step may finish."""
        if at_once not in self._stops and self.outcome is None:
            self._stops.add(at_once)
            self._tell(stop=at_once)

    def recall(self, message: Mapping[str, Any]) -> None:
        """Take note of what an earlier controller told it."""
        self._judged = message.get("judged", self._judged)
        self._stops |= {message["stop"]} if "stop" in message else set()

    def wait(self) -> None:
        self._is_over.wait()

    def hear(self, message: Mapping[str, Any]) -> None:
        if "warning" in message:
            logger.warning(
                "Trial %d of tenant %r: %s", self.plan.trial_id, self.plan.tenant, printable(message["warning"])
            )
        elif "exit_code" in message:
            code = message["exit_code"]
            status = Status.stopped if code in KILLED_FROM_OUTSIDE else Status.failed if code else Status.completed
            self.end(status, message["reason"], was_killed=status == Status.stopped)
        elif message.get("waits", 0) > self._judged:
            self.idle_since = clock.now()
        self._news.set()

    def end(self, status: str, reason: str, *, was_killed: bool = False, was_preempted: bool = False) -> None:
        """`Status.stopped` without `was_killed` is a lost worker."""
        self.status, self.idle_since = status, self.idle_since or clock.now()
        self.outcome = Outcome(printable(reason), self.idle_since, was_killed, was_preempted)
        self._is_over.set()
        self._news.set()

    def _tell(self, **message: Any) -> None:
        raise NotImplementedError
