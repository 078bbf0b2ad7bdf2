"""A trial's logs and checkpoint, for the command line and the API. Its code may have put anything among them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.journal.job_ledger import JobLedger, JobRecord
from mmt_scheduler.launch.log_reader import LogReader, as_text
from mmt_scheduler.launch.trial_folder import TrialFolder
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.records import Trial
from mmt_scheduler.schedulers.checkpoints import with_checkpoint
from mmt_scheduler.web.archive import MAX_DEPTH, stays_within


class Piece(NamedTuple):
    text: str
    offset: int  # of the next piece


NOTHING = Piece("", 0)


class Logs(NamedTuple):
    stdout: Piece
    stderr: Piece
    goes_on: bool


class NoSuchFile(ValueError):
    pass


class Listing(NamedTuple):
    folder: Path
    names: list[str]
    size: int
    left_out: int


def read_log(path: Path, offset: int) -> Piece:
    """A negative offset counts from the end."""
    if path.is_symlink() or not path.is_file():
        return NOTHING
    reader = LogReader(path, offset if offset >= 0 else max(path.stat().st_size + offset, 0))
    return Piece(reader.read(), reader.offset_of_next)


def read_logs(folder: TrialFolder, stdout: int, stderr: int, goes_on: bool) -> Logs:
    """From these offsets on."""
    jobs = [job for job in JobLedger(folder.path.parent).read() if str(job.trial_id) == folder.path.name]
    if jobs:
        text = "".join(map(_cloud_log, jobs))
        return Logs(Piece(text[stdout:], len(text)), NOTHING, goes_on)
    if not (goes_on or folder.stdout.exists() or folder.stderr.exists()):
        raise NoSuchFile(f"Trial {folder.path.name} has no log: it was simulated, or ran on a user's own worker")
    return Logs(read_log(folder.stdout, stdout), read_log(folder.stderr, stderr), goes_on)


def checkpoint_of(state: PoolState, trial: Trial, directory: Path) -> tables.Best:
    """The trial at its best step."""
    row = tables.trial_row(state, trial.id)
    best = with_checkpoint(tables.Best(row["trial_id"], trial.config, row["value"], row["resource"]), state, directory)
    assert best is not None
    return best


@contextmanager
def listed(checkpoint: Path | str, directory: Path) -> Iterator[Listing]:
    """Its files and folders, and the links that stay within it. One in S3 is fetched for the while."""
    if isinstance(checkpoint, Path):
        if checkpoint.is_symlink():
            raise NoSuchFile("The trial has put a link in its checkpoint folder's place")
        yield _listing(checkpoint)
        return
    from mmt_scheduler.backends.sagemaker.aws import Aws, Timer
    from mmt_scheduler.backends.sagemaker.storage import Storage

    with tempfile.TemporaryDirectory(prefix="mmt-") as folder:
        job = next(job for job in JobLedger(directory / TRIALS).read()[::-1] if checkpoint.startswith(job.checkpoints))
        aws = Aws(job.region, job.profile, Timer())
        aws.insist(lambda: Storage(aws).download(checkpoint, Path(folder)))
        yield _listing(Path(folder))


def _listing(folder: Path) -> Listing:
    names, size, left_out, unread = [], 0, 0, [""]
    while unread:
        prefix = unread.pop()
        with os.scandir(folder / prefix) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name):
                name = prefix + entry.name
                if entry.is_dir(follow_symlinks=False) and name.count("/") + 1 < MAX_DEPTH:
                    unread.append(f"{name}/")
                elif entry.is_file(follow_symlinks=False):
                    size += entry.stat(follow_symlinks=False).st_size
                elif not (entry.is_symlink() and stays_within(folder, name, str(Path(entry).readlink()))):
                    left_out += 1
                    continue
                names.append(name)
    return Listing(folder, names, size, left_out)


def _cloud_log(job: JobRecord) -> str:
    from mmt_scheduler.backends.sagemaker.aws import Aws, Timer
    from mmt_scheduler.backends.sagemaker.job_log import JobLog

    log = JobLog(Aws(job.region, job.profile, Timer()), job.name)
    return as_text("".join(f"{message}\n" for message in log.read_to_end()))
