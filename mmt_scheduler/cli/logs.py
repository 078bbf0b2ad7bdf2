"""`mmt logs`."""

import time
from typing import Annotated

import typer

from mmt_scheduler import journal
from mmt_scheduler.checks import require
from mmt_scheduler.cli.arguments import Directory, TrialId
from mmt_scheduler.cli.exports import cloud_jobs
from mmt_scheduler.launch.log_reader import LogReader, as_text
from mmt_scheduler.records import TrialState
from mmt_scheduler.schedulers.checkpoints import folder_of

POLL_SECONDS = 0.2


def logs(
    directory: Directory,
    trial: TrialId,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing while the trial runs.")] = False,
) -> None:
    """Show a trial's output, and after it its errors."""
    follower = journal.Follower(directory)
    follower.catch_up()
    ours = follower.state.labelled(trial)
    folder = folder_of(follower.state, ours, directory)
    assert folder is not None
    jobs = [job.name for job in cloud_jobs(directory) if job.trial_id == trial]
    has_log = bool(jobs) or folder.stdout.exists() or folder.stderr.exists()
    require(has_log, "TRIAL", trial, f"it has no log in {folder.path}: it was simulated, or ran on a user's own worker")
    readers: list[LogReader | _CloudLog] = [*map(_CloudLog, jobs)] or [*map(LogReader, (folder.stdout, folder.stderr))]
    while True:
        follower.catch_up()
        goes_on = follow and ours.state is TrialState.RUNNING and journal.is_running(directory)
        for reader in readers:
            while text := reader.read():
                print(text, end="", flush=True)
        if not goes_on:
            return
        time.sleep(POLL_SECONDS * (25 if jobs else 1))


class _CloudLog:
    def __init__(self, job_name: str) -> None:
        from mmt_scheduler.backends.sagemaker.aws import Aws, Timer
        from mmt_scheduler.backends.sagemaker.job_log import JobLog

        self._log = JobLog(Aws(None, None, Timer()), job_name)

    def read(self) -> str:
        return as_text("".join(f"{message}\n" for message in self._log.read_to_end()))
