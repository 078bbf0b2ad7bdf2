"""All of a controller's jobs, moved on a step at each poll without ever waiting."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mmt_scheduler.backends.sagemaker.aws import Aws, Backoff, Later, Refused
from mmt_scheduler.backends.sagemaker.chores import Chore, Chores
from mmt_scheduler.backends.sagemaker.job import Job, Phase
from mmt_scheduler.backends.sagemaker.request import warm_kind
from mmt_scheduler.backends.sagemaker.storage import Storage
from mmt_scheduler.checks import check_count, check_number
from mmt_scheduler.journal.job_ledger import JobLedger
from mmt_scheduler.launch.trial_folder import TrialFolder

logger = logging.getLogger(__name__)

POLLS_PER_CHECKUP = 12  # A job announces its end in its log, so a steady one is seldom described.
WARM_WAIT_SECONDS = 600.0  # for a job to leave its instance. By then a cold start would have been quicker.
NO_QUOTA_AT_ALL = re.compile(r"\bis 0 Instances")


@dataclass(frozen=True)
class Pace:
    max_jobs: int | None
    poll_seconds: float
    late_seconds: float
    quota_seconds: float
    exit_seconds: float

    def __post_init__(self) -> None:
        if self.max_jobs is not None:
            check_count("max_jobs", self.max_jobs)
        for name in ("poll_seconds", "late_seconds", "quota_seconds", "exit_seconds"):
            check_number(name, getattr(self, name), at_least=0)


@dataclass
class Fleet:
    aws: Aws
    ledger: JobLedger
    pace: Pace
    jobs: list[Job] = field(default_factory=list)  # those not settled yet, oldest first
    _quotas: dict[str, Backoff] = field(default_factory=lambda: defaultdict(partial(Backoff, first_pause=10)))
    _warnings: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.storage, self.chores = Storage(self.aws), Chores(self.aws)

    def has_room(self, instance_type: str) -> bool:
        if self.aws.lapsed_at is not None and (self.jobs or self.chores.unfinished):  # Those find out when it is over.
            return False
        unended = [job for job in self.jobs if job.phase is not Phase.ENDED]
        starved = {job.instance_type for job in unended if job.request and job.refused_since is not None}
        return instance_type not in starved and (self.pace.max_jobs is None or len(unended) < self.pace.max_jobs)

    def enlist(self, job: Job, request: dict[str, Any], upload: Chore | None) -> None:
        self.ledger.write(job.record)  # First, so that no job exists that the next controller cannot find.
        job.request, job.instance_type = request, request["ResourceConfig"]["InstanceType"]
        job.warm_kind, job.queued_at = warm_kind(request), self.aws.timer.now()
        job.is_kept_warm = bool(request["ResourceConfig"].get("KeepAlivePeriodInSeconds"))
        self.jobs.append(job)
        self.chores.unfinished += filter(None, [upload])
        self._launch()

    def add_chore(self, chore: Chore) -> None:
        self.chores.unfinished.append(chore)
        self._launch()

    def inspect_checkpoint(self, job: Job) -> None:
        """Of a job that has ended. It comes before whatever else waits to be done to that folder."""
        steps = TrialFolder(self.ledger.folder / str(job.record.trial_id)).steps
        inspect = partial(self.storage.inspect, job.record.checkpoints, steps)
        self.chores.unfinished.insert(0, Chore({job.record.trial_id}, inspect, then=partial(self._note_upload, job)))

    def dismiss(self, job: Job) -> None:
        if not job.record.is_dismissed:
            job.dismiss()
            self._save(job)
            self._stop_dismissed([job])

    def disown(self) -> None:
        """Have every job stopped by the next poll, also those that only the ledger knows."""
        known = {job.record.name for job in self.jobs}
        strays = [record for record in self.ledger.read() if not record.is_settled and record.name not in known]
        self.jobs += [Job(self.aws, record) for record in strays]
        for job in self.jobs:
            job.dismiss()

    def advance(self, followed: Collection[Job] = ()) -> None:
        """Make the calls that are due, longest due first, as far as the rates allow. Reads the logs of `followed`."""
        now, pace = self.aws.timer.now(), self.pace
        self._stop_dismissed(self.jobs)
        for job in sorted(self.jobs, key=self._description_due):
            if job.request is None and now >= self._description_due(job):
                self._describe(job)
        self._launch()
        for job in sorted(followed, key=lambda job: job.read_at):
            job.waits.unheard_since = job.waits.unheard_since or self.aws.lapsed_at
            if job.phase is not Phase.QUEUED and not job.is_log_complete and now >= job.read_at + pace.poll_seconds:
                with self._attempt("read a job's log") as refusals:
                    job.read(POLLS_PER_CHECKUP * pace.poll_seconds, pace.late_seconds)
                if refusals:  # It would be paid for, and never heard.
                    self._fail(job, f"its log cannot be read: {refusals[0]}")

    def wind_down(self, followed: Collection[Job]) -> None:
        """Wait until the jobs, all dismissed, have ended and given back their warm instances."""
        timer = self.aws.timer
        deadline, released = timer.now() + self.pace.exit_seconds, set[Job]()
        while True:
            self.advance(followed)
            for job in self.jobs:
                if job.phase is Phase.ENDED and job.keeps_instance_warm:
                    job.described_at = min(job.described_at, timer.now() - self._steady_seconds + 1)
                    if job not in released:
                        with self._attempt("release a warm instance"):
                            job.release_instance()
                            released.add(job)
            is_done = not self.jobs and not self.chores.unfinished and all(job.is_log_complete for job in followed)
            # However long it takes at the permitted rate, a job that can be told to stop is told.
            is_telling = any(job.phase is Phase.LIVE and job.must_be_stopped for job in self.jobs)
            if is_done or timer.now() >= deadline + (len(self.jobs) + 10 if is_telling else 0):
                break
            timer.sleep(0.5)
        if self.jobs:
            names = ", ".join(job.record.name for job in self.jobs)
            logger.warning("These training jobs were not seen to end, and may still cost money: %s", names)

    @property
    def _steady_seconds(self) -> float:
        return POLLS_PER_CHECKUP * self.pace.poll_seconds

    def _description_due(self, job: Job) -> float:
        return job.described_at + (self.pace.poll_seconds if job.is_about_to_change else self._steady_seconds)

    def _describe(self, job: Job) -> None:
        before = replace(job.record)
        if job.holds_capacity or job.keeps_instance_warm:
            with self._attempt("describe a job"):
                job.describe()
        if job.phase is Phase.ENDED and job.record.upload == "open":
            job.record.upload = "ended"
            self.inspect_checkpoint(job)
        if job.phase is Phase.ENDED and not job.keeps_instance_warm:
            job.record.is_settled = True
            self.jobs.remove(job)
        if job.record != before:
            self._save(job)

    def _stop_dismissed(self, jobs: Collection[Job]) -> None:
        for job in jobs:
            if job.must_be_stopped:
                with self._attempt("stop a job"):
                    job.stop()

    def _launch(self) -> None:
        """Do the chores and create the jobs that nothing holds up any more."""
        held_up = {job.record.trial_id for job in self.jobs if job.holds_capacity and job.record.is_dismissed}
        for chore, refusal in self.chores.advance(held_up):
            self._warn_once(f"Could not use S3: {refusal}")
            for job in self.jobs:
                if job.record.trial_id == chore.needed_by and job.request is not None:
                    self._fail(job, f"its files could not be put in S3: {refusal}")
        held_up |= self.chores.trial_ids
        coming = Counter(job.warm_kind for job in self.jobs if job.is_about_to_leave_instance)
        for job in [job for job in self.jobs if job.request is not None]:
            available = (one for one in self.jobs if one.warm_pool == "Available")
            warm = next((one for one in available if one.warm_kind == job.warm_kind), None)
            if warm is None and coming[job.warm_kind] and self.aws.timer.now() < job.queued_at + WARM_WAIT_SECONDS:
                coming[job.warm_kind] -= 1
            elif job.record.trial_id not in held_up and self._may_create(job):
                self._create(job)
                if warm is not None and job.phase is Phase.LIVE:
                    warm.warm_pool = "Claimed"

    def _may_create(self, job: Job) -> bool:
        others = (other.holds_capacity for other in self.jobs if other is not job)
        is_full = self.pace.max_jobs is not None and sum(others) >= self.pace.max_jobs
        return not is_full and self.aws.timer.now() >= self._quotas[job.instance_type].until

    def _create(self, job: Job) -> None:
        now, kind = self.aws.timer.now(), job.instance_type
        with self._attempt("create a job") as refusals:
            job.create()
            self._quotas[kind].succeed()
        for refusal in refusals:
            ours_will_end = any(other.holds_capacity and other.instance_type == kind for other in self.jobs)
            if job.refused_since is None or ours_will_end:
                job.refused_since = now
            may_pass = refusal.code == "ResourceLimitExceeded" and not NO_QUOTA_AT_ALL.search(str(refusal))
            if may_pass and now - job.refused_since <= self.pace.quota_seconds:
                self._quotas[kind].fail(now)
            else:
                self._fail(job, f"it could not be created: {refusal}")

    def _note_upload(self, job: Job, is_whole: bool) -> None:
        job.record.upload = "whole" if is_whole else "stale"
        self._save(job)
        if not is_whole:
            message = "The latest checkpoint of trial %d was not seen to reach S3, so %s may hold an older one."
            logger.warning(message, job.record.trial_id, job.record.checkpoints)

    def _fail(self, job: Job, reason: str) -> None:
        job.give_up(reason)
        self._save(job)

    def _save(self, job: Job) -> None:
        try:
            self.ledger.write(job.record)
        except OSError as error:  # A full disk must not keep a job from being stopped.
            self._warn_once(f"Could not record a job: {error}")

    @contextmanager
    def _attempt(self, purpose: str) -> Iterator[list[Refused]]:
        """One job's trouble must not end the poll. Afterwards the list holds the refusal, if there was one."""
        refusals: list[Refused] = []
        try:
            yield refusals
        except Later:
            pass
        except Refused as refusal:
            refusals.append(refusal)
            self._warn_once(f"Could not {purpose}: {refusal}")

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            logger.warning(message)
