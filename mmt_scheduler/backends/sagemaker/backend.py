"""Syne Tune's calls, turned into training jobs."""

import json
import logging
import uuid
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.base import Config, Outcome, Poll, Recovery, Report
from mmt_scheduler.backends.program_backend import EntryPoints, ProgramBackend
from mmt_scheduler.backends.sagemaker.aws import Aws, Later, Refused, Timer
from mmt_scheduler.backends.sagemaker.chores import Chore
from mmt_scheduler.backends.sagemaker.fleet import Fleet, Pace
from mmt_scheduler.backends.sagemaker.job import Job, Phase
from mmt_scheduler.backends.sagemaker.job_log import LOG_GROUP, JobLog
from mmt_scheduler.backends.sagemaker.options import S3_URI, JobOptions, matches
from mmt_scheduler.backends.sagemaker.request import job_name, training_request
from mmt_scheduler.backends.sagemaker.upgrade import upgraded
from mmt_scheduler.backends.upgrade import is_old
from mmt_scheduler.checks import check_text, require
from mmt_scheduler.journal.job_ledger import JobLedger, JobRecord, billed_by_tenant
from mmt_scheduler.launch.environment import with_defaults
from mmt_scheduler.launch.program import Program
from mmt_scheduler.launch.shipping import Code
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)


class SageMakerBackend(ProgramBackend):
    """Runs each run of a trial as a SageMaker training job.

    ``entry_point`` is as for ``LocalBackend``, and usually ``scheduler.tenants``. Code,
    checkpoints and outputs go below ``s3_uri``. ``job_options`` (``image``, ``role``, ``instance_type`` and so on) are
    the defaults for each ``Tenant.backend_options``. docs/sagemaker.md describes every argument.
    """

    def __init__(
        self,
        entry_point: EntryPoints,
        *,
        s3_uri: str,
        tenant_attr: str = "tenant",
        region: str | None = None,
        profile: str | None = None,
        max_jobs: int | None = None,
        poll_seconds: float = 5.0,
        late_seconds: float = 120.0,
        quota_seconds: float = 3600.0,
        exit_seconds: float = 300.0,
        delete_checkpoints: bool = False,
        pass_args_as_json: bool = False,
        timer: Timer | None = None,
        **job_options: Any,
    ) -> None:
        super().__init__(entry_point, tenant_attr, delete_checkpoints, pass_args_as_json)
        require(
            matches(S3_URI, s3_uri), "s3_uri", s3_uri, "it must be like 's3://bucket/folder', and not over 800 long"
        )
        for name, text in (("region", region), ("profile", profile)):
            if text is not None:
                check_text(name, text)
        self.s3_uri = s3_uri.rstrip("/")
        self._defaults = JobOptions().overlaid(job_options, "option")
        self._aws = Aws(region, profile, timer or Timer())
        pace = Pace(max_jobs, poll_seconds, late_seconds, quota_seconds, exit_seconds)
        self._fleet = Fleet(self._aws, JobLedger(self.local_path), pace)
        self._storage = self._fleet.storage
        self._measurements: dict[int, Future[dict[str, int]]] = {}
        self._measured: dict[int, Future[dict[str, int]]] = {}  # the latest, until the next poll
        self._id = uuid.uuid4().hex[:12]  # Keeps pools apart that share an s3_uri.
        self._latest: dict[int, Job] = {}
        self._cut_off: dict[int, Job] = {}  # by stop_all

    def set_path(self, results_root: str | None = None, tuner_name: str | None = None) -> None:
        super().set_path(results_root, tuner_name)
        if results_root is not None:
            self._fleet.ledger = JobLedger(self.local_path)

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Adopts the interrupted trials' jobs, also those that have ended since, and stops any other."""
        recovery = super().recover(configs, interrupted)
        jobs = [Job(self._aws, record) for record in self._fleet.ledger.read()]
        self._latest = {job.record.trial_id: job for job in jobs if job.record.trial_id in configs}
        followed = [self._latest[trial_id] for trial_id in interrupted if trial_id in self._latest]
        self._fleet.jobs = [job for job in jobs if job in followed or not job.record.is_settled]
        for job in self._latest.values():
            if job.record.upload == "ended":
                self._fleet.inspect_checkpoint(job)
        for job in followed:
            self._aws.insist(job.describe)
            recovery.reports[job.record.trial_id] = job.read_so_far()
            if job.phase is not Phase.UNSURE and not job.record.is_dismissed:
                recovery.adopted.add(job.record.trial_id)
                self._trial_dict[job.record.trial_id].status = Status.in_progress
        for job in self._fleet.jobs:
            if job not in followed or job.record.trial_id not in recovery.adopted:
                self._fleet.dismiss(job)
        return recovery

    def idle_since(self, trial_id: int) -> float | None:
        return self._latest[trial_id].idle_since

    def busy_since(self, trial_id: int) -> float | None:
        job = self._latest.get(trial_id)
        if job is not None and job.waits.waiting_since == 0:  # An earlier controller's has waited all along.
            return self.clock()
        return None if job is None else job.waits.busy_since

    def wind_down(self, trial_id: int) -> bool:
        """Meanwhile it measures the checkpoint, which a pool with a cap asks for next."""
        self._end_run(trial_id)
        if trial_id not in self._measurements:
            measure = partial(self._storage.sizes, self.checkpoint_uri(trial_id))
            self._measurements[trial_id] = self._aws.in_background(measure)
        if self._measurements[trial_id].done():
            self._measured = {trial_id: self._measurements.pop(trial_id)}
        return trial_id not in self._measurements

    def outcome(self, trial_id: int) -> Outcome:
        return self._latest[trial_id].outcome

    def request(self, config: Config) -> dict[str, Any]:
        """What a new trial with this configuration would send to CreateTrainingJob. It calls nothing."""
        return self._prepare(self._record(self.new_trial_id(), config), config)[0]

    def preview(self, tenant: Tenant, config: Config) -> str:
        self.check(tenant)
        return json.dumps(self.request(config), indent=2)

    def billed_seconds(self) -> dict[str, int]:
        """Instance seconds by tenant, as far as SageMaker has told them. Earlier controllers' jobs count."""
        return billed_by_tenant(self._fleet.ledger.read())

    def checkpoint_uri(self, trial_id: int) -> str:
        job = self._latest.get(trial_id)
        return job.record.checkpoints if job else f"{self.s3_uri}/checkpoints/{self._id}/{trial_id}/"

    def checkpoint_bytes(self, trial_id: int) -> int:
        begun = self._measured.pop(trial_id, None)
        try:
            return sum((begun.result() if begun else self._storage.sizes(self.checkpoint_uri(trial_id))).values())
        except (Later, Refused) as error:
            logger.warning("Could not measure the checkpoint of trial %d: %s", trial_id, error)
            return 0

    def copy_checkpoint(self, src_trial_id: int, tgt_trial_id: int) -> None:
        kms_key = self._options(self._tenant(self._trial_dict[src_trial_id].config)).kms_key
        source, target = self.checkpoint_uri(src_trial_id), self.checkpoint_uri(tgt_trial_id)
        copy = partial(self._storage.copy, source, target, kms_key)
        # Not begun until the start that follows, whose job it can then fail.
        self._fleet.chores.unfinished.append(Chore({src_trial_id, tgt_trial_id}, copy, needed_by=tgt_trial_id))

    def delete_checkpoint(self, trial_id: int) -> None:
        self._measured.pop(trial_id, None)
        self._fleet.add_chore(Chore({trial_id}, partial(self._storage.delete, self.checkpoint_uri(trial_id))))

    def log_location(self, trial_id: int) -> str:
        if trial_id not in self._latest:
            return f"CloudWatch's {LOG_GROUP}"
        job = self._latest[trial_id]
        return f"{job.record.name} in CloudWatch's {LOG_GROUP}" + (f" ({job.reason})" if job.reason else "")

    def stdout(self, trial_id: int) -> list[str]:
        """Both streams of all the trial's jobs, fetched now."""
        folder = self.checkpoint_uri(trial_id)
        logs = [JobLog(self._aws, job.name) for job in self._fleet.ledger.read() if job.checkpoints == folder]
        try:
            return [f"{message}\n" for log in logs for message in log.read_to_end()]
        except (Refused, TimeoutError) as error:
            return [f"The log cannot be read: {error}\n"]

    def stderr(self, trial_id: int) -> list[str]:
        """SageMaker has one log for both streams. This adds why the latest job ended."""
        job = self._latest.get(trial_id)
        return [*self.stdout(trial_id), *([f"{job.record.name}: {job.reason}\n"] if job and job.reason else [])]

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        self._measured.clear()
        self._fleet.advance([self._latest[trial_id] for trial_id in trial_ids if self._is_running(trial_id)])
        return self._deliver({trial_id: self._news(trial_id) for trial_id in trial_ids})

    def busy_trial_ids(self) -> list[tuple[int, str]]:
        """A stopping job counts, since it holds its instance."""
        self._fleet.advance()
        stopping = {job.record.trial_id: Status.stopping for job in self._fleet.jobs if job.holds_capacity}
        return list((stopping | dict(super().busy_trial_ids())).items())

    def stop_all(self) -> None:
        self._measurements.clear()
        self._measured.clear()
        self._cut_off = {trial_id: self._latest[trial_id] for trial_id, _ in super().busy_trial_ids()}
        for job in list(self._fleet.jobs):  # Includes one whose start was interrupted half-way.
            self._fleet.dismiss(job)
        super().stop_all()
        self._fleet.wind_down(self._cut_off.values())

    def last_reports(self, trial_id: int) -> list[Report]:
        return self._cut_off.pop(trial_id).reports if trial_id in self._cut_off else []

    def _check_needs(self, tenant: Tenant, program: Program) -> None:
        Code(program, self.local_path)
        self._options(tenant)

    def _has_room(self, tenant: Tenant) -> bool:
        return self._fleet.has_room(self._options(tenant).instance_type)

    def _record(self, trial_id: int, config: Config) -> JobRecord:
        tenant = str(config.get(self.tenant_attr, ""))
        return JobRecord(job_name(tenant, trial_id), trial_id, tenant, self.checkpoint_uri(trial_id), upload="open")

    def _prepare(self, record: JobRecord, config: Config) -> tuple[dict[str, Any], Chore | None]:
        """The request, and the upload that must come before it."""
        plan, program, tenant = self._plan(record.trial_id, config)
        options, code = self._options(tenant), Code(program, self.local_path)
        plan.env = with_defaults(program.env or {}, tenant.cpus if tenant else None, options.env)
        # A job runs once, cannot hear verdicts, and has its instance to itself.
        plan.warm, plan.rungs, plan.memory_bytes = False, [], None
        plan.grace_seconds = options.grace_seconds
        record.resource_attr, record.end = plan.resource_attr, plan.end
        code_uri, output_uri = f"{self.s3_uri}/code/{self._id}/{code.version}/", f"{self.s3_uri}/output/"
        request = training_request(record, options, code.adapted(plan), code_uri=code_uri, output_uri=output_uri)
        if code_uri in self._storage.uploaded:
            return request, None
        upload = partial(self._storage.upload, code_uri, code, options.kms_key)
        return request, Chore({record.trial_id}, upload, needed_by=record.trial_id)

    def _options(self, tenant: Tenant | None) -> JobOptions:
        changes = None if tenant is None else tenant.backend_options
        options = self._defaults.overlaid(changes, "backend_options") if changes else self._defaults
        options.check_complete()
        return options

    def _schedule(self, trial_id: int, config: Config) -> None:
        self._end_run(trial_id)  # A run that ended by itself must not be adopted in place of this one.
        record = self._record(trial_id, config)
        job = self._latest[trial_id] = Job(self._aws, record, Phase.QUEUED)
        try:
            record.region, record.profile = self._aws.region, self._aws.profile
            self._fleet.enlist(job, *self._prepare(record, config))
        except (OSError, ValueError) as error:
            job.give_up(f"it could not start: {error}")  # The next poll fails this trial alone.

    def _news(self, trial_id: int) -> list[Report]:
        if not self._is_running(trial_id):
            return []
        job = self._latest[trial_id]
        reports, job.reports = job.reports, []
        # A bad end waits for a poll without reports, or the Tuner could both pause the trial and fail it.
        if (job.status == Status.completed or not reports) and trial_id not in self._fleet.chores.trial_ids:
            self._trial_dict[trial_id].status = job.status
        return reports

    def _end_run(self, trial_id: int) -> None:
        if trial_id in self._latest:
            self._fleet.dismiss(self._latest[trial_id])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_measurements": {}, "_measured": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A Tuner that is loaded has forgotten its running trials, so its first poll stops their jobs."""
        self.__dict__.update(upgraded(state) if is_old(state) else state)
        self._fleet.disown()
        for trial in self._trial_dict.values():
            if trial.status == Status.in_progress:
                trial.status = Status.stopped
