"""A run on a node, mirrored into its trial's folder here."""

import signal
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from mmt_scheduler.backends.ray.fleet import Member, Resources
from mmt_scheduler.backends.ray.folder_copy import FolderReceiver, FolderSender
from mmt_scheduler.backends.ray.shipping import Code
from mmt_scheduler.backends.ray.worker import batches
from mmt_scheduler.backends.report_log import ReportLog
from mmt_scheduler.backends.trial_folder import TrialFolder

LOST = -signal.SIGKILL
FAILED = 1


class Job(NamedTuple):
    code: Code
    python: str | None
    arguments: list[str]
    env: dict[str, str]
    config: bytes | None  # For a script that takes it as a file.
    resources: Resources


class RemoteRun:
    """A thread does the mirroring, so that a slow node or a large checkpoint holds up no other run."""

    def __init__(self, job: Job, folder: TrialFolder, log: ReportLog) -> None:
        self.job, self.log = job, log
        self.member: Member | None = None  # None while it waits for a worker, and after it has given that back.
        self.is_waiting = True
        self.ended_cleanly = False  # Only then is the worker fit for another run.
        self._id = uuid.uuid4().hex
        self._folder = folder
        self._exit_code: int | None = None
        self._is_over = threading.Event()

    def start(self, member: Member) -> None:
        threading.Thread(target=self._run, args=[member], name=f"trial-{self._folder.path.name}", daemon=True).start()
        self.member, self.is_waiting = member, False

    def exit_code(self) -> int | None:
        """None until the logs and the checkpoint are all here."""
        return self._exit_code if self._is_over.is_set() else None

    def ask_to_stop(self) -> None:
        if self.member is not None and not self._is_over.is_set():
            self.member.actor.stop.remote(self._id)

    def wait(self) -> None:
        self._is_over.wait()

    def _run(self, member: Member) -> None:
        checkpoints = FolderReceiver(self._folder.checkpoints)
        self._exit_code = FAILED
        try:
            checkpoints.tidy()
            self._launch(member)
            self._exit_code = self._mirror(member, checkpoints)
            self.ended_cleanly = True
        except RayTaskError as error:
            self._explain(f"The run failed on node {member.node}: {error.cause}")
        except RayError as error:
            self._exit_code = LOST
            self._explain(f"The run lost its worker on node {member.node}: {error}")
        except OSError as error:
            self._explain(f"The run's files could not be copied: {error}")
        finally:
            with suppress(OSError):
                checkpoints.tidy()
            self._is_over.set()

    def _launch(self, member: Member) -> None:
        actor, job, code = member.actor, self.job, self.job.code
        member.node = ray.get(actor.prepare.remote(code.id, None if code.id in member.code_ids else code.archive))
        member.has_answered = True
        member.code_ids.add(code.id)
        for batch in batches(FolderSender(self._folder.checkpoints).changes()):
            ray.get(actor.receive_checkpoint.remote(batch))
        ray.get(actor.start.remote(self._id, code.id, job.python, [code.script, *job.arguments], job.env, job.config))

    def _mirror(self, member: Member, checkpoints: FolderReceiver) -> int:
        while True:
            for message in ray.get(member.actor.news.remote()):
                match message:
                    case "logs", output, errors:
                        _append(self._folder.stdout, output)
                        _append(self._folder.stderr, errors)
                    case "exit", exit_code:
                        return LOST if exit_code is None else exit_code  # None: it is stuck in the kernel.
                    case _:
                        checkpoints.take(message)

    def _explain(self, message: str) -> None:
        with suppress(OSError):
            _append(self._folder.stderr, f"{message}\n".encode(errors="replace"))


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)
