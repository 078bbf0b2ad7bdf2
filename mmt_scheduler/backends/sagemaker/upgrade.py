"""Bringing a `SageMakerBackend` up to date that the first release pickled."""

from typing import Any

from mmt_scheduler.backends.sagemaker.fleet import Fleet
from mmt_scheduler.backends.sagemaker.job import Job
from mmt_scheduler.backends.sagemaker.job_log import ReportParser
from mmt_scheduler.backends.sagemaker.options import JobOptions
from mmt_scheduler.backends.upgrade import upgraded_programs
from mmt_scheduler.journal.job_ledger import JobLedger
from mmt_scheduler.old_pickles import fill_in


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Its jobs are about to be stopped, so the work in S3 that they wait for is dropped."""
    old, aws = state["_fleet"], state["_aws"]
    for job in (*old.jobs, *state["_latest"].values(), *state["_cut_off"].values()):
        fill_in(job, Job(aws, job.record, job.phase))
        fill_in(job._parser, ReportParser())
    fleet = Fleet(aws, JobLedger(state["local_path"]), old.pace, old.jobs)
    made_again = {"_fleet": fleet, "_storage": fleet.storage, "_defaults": JobOptions(**vars(state["_defaults"]))}
    return upgraded_programs(state) | made_again | {"_measurements": {}, "_measured": {}}
