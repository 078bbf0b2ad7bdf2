"""One training job, from the wish to create it until it costs no more."""

import math
from enum import Enum, auto
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler import clock
from mmt_scheduler.backends.base import Outcome, Report
from mmt_scheduler.backends.sagemaker.aws import Aws, Refused, Unanswered
from mmt_scheduler.backends.sagemaker.job_log import JobLog, ReportParser
from mmt_scheduler.backends.sagemaker.waits import Waits
from mmt_scheduler.journal.job_ledger import JobRecord
from mmt_scheduler.launch.plan import number
from mmt_scheduler.launch.reports import TIMESTAMP
from mmt_scheduler.launch.supervisor.run import KILLED_FROM_OUTSIDE
from mmt_scheduler.text_files import printable

NOT_THE_SCRIPTS_FAULT = ("CapacityError", "InternalServerError")
NO_CAPACITY = ("CapacityError", "MaxWaitTimeExceeded", "MaxPendingTime")
MISSES_UNTIL_GONE = 3  # A job that was just created may not be visible yet.
PAGES_PER_VISIT = 4
CROWDED_PAGE = 100_000  # characters, counting the 26 that CloudWatch adds to each event


class Phase(Enum):
    QUEUED = auto()  # AWS has not got it.
    UNSURE = auto()  # AWS may have got it.
    LIVE = auto()
    ENDED = auto()


class Job:
    """The methods that call AWS raise `Later` or `Refused`, and can be repeated."""

    def __init__(self, aws: Aws, record: JobRecord, phase: Phase = Phase.UNSURE) -> None:
        self._aws, self.record, self.phase = aws, record, phase
        self.request: dict[str, Any] | None = None  # while it is still to be sent
        self.instance_type = ""
        self.warm_kind: str | None = None  # Jobs of one kind can use each other's instances.
        self.is_kept_warm = False  # as it was asked to be
        self.warm_pool = ""  # its status, or "Claimed" once we have made a job that will reuse it
        self.waits = Waits(is_adopted=phase is not Phase.QUEUED)
        self.reports: list[Report] = []  # read, and not delivered yet
        self.reason = ""
        self.is_stopping = self.is_log_complete = False
        self.queued_at = self.described_at = self.read_at = self._listed_at = -math.inf
        self.refused_since: float | None = None  # for want of quota
        self._log, self._parser = JobLog(aws, record.name), ReportParser()
        self._outcome: str = Status.stopped
        self._ended_at = math.inf
        self._has_run = False
        self._arrived_at = -math.inf  # when it reported its last step
        self._seen_ended_at: float | None = None
        self._misses = 0

    @property
    def holds_capacity(self) -> bool:
        return self.phase in (Phase.UNSURE, Phase.LIVE)

    @property
    def keeps_instance_warm(self) -> bool:
        return self.warm_pool in ("InUse", "Available", "Claimed")

    @property
    def is_about_to_change(self) -> bool:
        is_ending = self.is_stopping or self.record.is_dismissed or self._parser.exit_code is not None
        is_held = self.phase is Phase.ENDED and self.warm_pool == "InUse"
        return self.phase is Phase.UNSURE or (self.phase is Phase.LIVE and is_ending) or is_held

    @property
    def must_be_stopped(self) -> bool:
        """Not if it is ending by itself: a stop would only leave its last upload two minutes."""
        is_ending = self.waits.has_run_since(max(self._arrived_at, self._parser.script_ended_at or -math.inf))
        return self.record.is_dismissed and self.holds_capacity and not self.is_stopping and not is_ending

    @property
    def is_about_to_leave_instance(self) -> bool:
        is_ending = self.phase is Phase.LIVE and (self.record.is_dismissed or self._parser.script_ended_at is not None)
        is_held = self.phase is Phase.ENDED and self.warm_pool == "InUse"
        return self.is_kept_warm and ((is_ending and self.waits.waiting_since is None) or is_held)

    @property
    def idle_since(self) -> float | None:
        times = (self.waits.waiting_since, self.waits.unheard_since, self._parser.script_ended_at, self._seen_ended_at)
        return min((time for time in times if time is not None), default=None)

    @property
    def status(self) -> str:
        """In progress until its last line has been read."""
        if not self.is_log_complete:
            return Status.in_progress
        was_killed = self._parser.exit_code in KILLED_FROM_OUTSIDE and not self.is_stopping
        return Status.stopped if was_killed and self._outcome == Status.failed else self._outcome

    @property
    def outcome(self) -> Outcome:
        was_killed = self._parser.exit_code in KILLED_FROM_OUTSIDE and self._outcome == Status.failed
        lacked_capacity = self._outcome == Status.stopped and (
            self.reason.startswith(NO_CAPACITY) or (self.reason == "Stopped" and not self._has_run)
        )
        reason = self.reason if lacked_capacity else self._parser.reason
        return Outcome(printable(reason), was_killed=was_killed, was_preempted=lacked_capacity)

    def create(self) -> None:
        assert self.request is not None
        before, self.phase = self.phase, Phase.UNSURE  # So it stays if an interrupt cuts the call short.
        try:
            self._aws.call("create_training_job", **self.request)
        except Unanswered:
            raise
        except Exception as error:
            if not (isinstance(error, Refused) and error.code == "ResourceInUse"):  # That is our own earlier attempt.
                self.phase = before
                raise
        self.phase, self.request, self.described_at = Phase.LIVE, None, self._aws.timer.now()

    def dismiss(self) -> None:
        self.record.is_dismissed, self.request = True, None
        if self.phase is Phase.QUEUED:
            self.phase, self.is_log_complete = Phase.ENDED, True

    def give_up(self, reason: str) -> None:
        self.reason, self._outcome, self.is_log_complete = reason, Status.failed, True
        self._arrived_at = -math.inf
        self.dismiss()

    def stop(self) -> None:
        try:
            self._aws.call("stop_training_job", TrainingJobName=self.record.name)
        except Refused as error:
            if error.code not in ("ValidationException", "ResourceNotFound"):
                raise
        self.is_stopping = True  # If it is not, the next description says so, and we ask again.

    def release_instance(self) -> None:
        change = {"KeepAlivePeriodInSeconds": 0}
        self._aws.call("update_training_job", TrainingJobName=self.record.name, ResourceConfig=change)

    def describe(self) -> None:
        try:
            description = self._aws.call("describe_training_job", TrainingJobName=self.record.name)
        except Refused as error:
            self.described_at = self._aws.timer.now()
            if error.code not in ("ValidationException", "ResourceNotFound"):
                raise
            self._misses += 1
            if self._misses >= MISSES_UNTIL_GONE:
                self.warm_pool = ""
                self._end(Status.stopped, "SageMaker does not know the job")
        else:
            self.described_at, self._misses = self._aws.timer.now(), 0
            self._take_in(description)

    def read(self, relist_seconds: float, late_seconds: float) -> None:
        """Read on. Asking whether a page was the last would double the requests, so a thin page ends the visit."""
        now, has_ended = self._aws.timer.now(), self.phase is Phase.ENDED
        if not self._log.streams or now >= self._listed_at + relist_seconds or self._listed_at < self._ended_at <= now:
            self._log.find_streams()
            self._listed_at = now
        for _ in range(PAGES_PER_VISIT):
            messages = self._log.next_page()
            self.read_at = now
            self.reports += self._parse(messages)
            is_thin = 0 < sum(len(message) + 26 for message in messages) < CROWDED_PAGE
            if self._log.is_at_end or (is_thin and not has_ended):
                break
        if self._aws.lapsed_at is None:
            self.waits.heard_again()
        if has_ended and self._log.is_at_end:
            self.is_log_complete = not self._expects_lines() or now >= self._ended_at + late_seconds

    def read_so_far(self) -> list[Report]:
        return self._parse(self._log.read_to_end())

    def _parse(self, messages: list[str]) -> list[Report]:
        reports, end = self._parser.feed(messages), self.record.end
        if self._parser.heard_at is not None:
            self.waits.saw_output(self._parser.heard_at, self._parser.started_at)
        levels = (number(report.get(self.record.resource_attr or "")) for report in reports)
        if end is not None and any(level >= end for level in levels):
            self._arrived_at = reports[-1][TIMESTAMP]
        return reports

    def _expects_lines(self) -> bool:
        if self._outcome == Status.completed:
            return self._parser.exit_code != 0  # Any other code is from before a spot interruption.
        was_stopped_in_silence = self.record.is_dismissed and not self._log.streams
        return self._has_run and not was_stopped_in_silence and self._parser.exit_code is None

    def _take_in(self, description: dict[str, Any]) -> None:
        status, detail = description["TrainingJobStatus"], description.get("SecondaryStatus", "")
        pool, instances = description.get("WarmPoolStatus", {}), description["ResourceConfig"].get("InstanceCount", 1)
        seconds = description.get("BillableTimeInSeconds", 0) + pool.get("ResourceRetainedBillableTimeInSeconds", 0)
        self.record.billed_seconds = seconds * instances
        if (self.warm_pool, pool.get("Status")) != ("Claimed", "Available"):
            self.warm_pool = pool.get("Status", "")
        self.waits.saw_description(description)
        self.instance_type = description["ResourceConfig"].get("InstanceType", "")
        self._has_run = "TrainingStartTime" in description
        self.is_stopping = status in ("Stopping", "Stopped")
        reason = description.get("FailureReason", "")
        if status == "Completed":
            self._end(Status.completed, "")
        elif status == "Failed":
            self._end(Status.stopped if reason.startswith(NOT_THE_SCRIPTS_FAULT) else Status.failed, reason)
        elif status in ("Stopped", "Deleting"):
            self._end(Status.failed if detail == "MaxRuntimeExceeded" else Status.stopped, detail or status)
        else:
            self.phase = Phase.LIVE

    def _end(self, outcome: str, reason: str) -> None:
        if self.phase is not Phase.ENDED:
            self.phase, self._ended_at = Phase.ENDED, self._aws.timer.now()
            self._seen_ended_at = clock.now()
            if not self.is_log_complete:
                self._outcome, self.reason = outcome, reason
