"""One job, from the wish to submit it until it is gone, and the runs that its agent is sent."""

import json
import logging
import math
import re
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler import clock
from mmt_scheduler.backends.slurm.commands import ENDED, Job
from mmt_scheduler.backends.slurm.request import Options, Request
from mmt_scheduler.backends.supervised_run import SupervisedRun
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.launch.supervisor import mailbox
from mmt_scheduler.launch.supervisor.mailbox import HEARTBEAT_SECONDS, Inbox, Message, Outbox
from mmt_scheduler.launch.supervisor.sinks import REPORTS, FolderSink
from mmt_scheduler.text_files import printable

logger = logging.getLogger(__name__)

SILENT_SECONDS = 5 * HEARTBEAT_SECONDS
REQUEST_FILE = "request.json"
ORDINARY_WAITS = ("None", "Priority", "Resources", "WaitingForScheduling", "Prolog")
# Most clusters accept a job that is beyond their limits, and leave it in the queue for ever.
ENDLESS_WAITS = re.compile(r"PartitionConfig|PartitionTimeLimit|InvalidAccount|InvalidQOS|(QOS|Assoc)Max\w*PerJob\w*")


class SlurmRun(SupervisedRun):
    def __init__(self, plan: Plan, log: ReportLog, news: threading.Event, folder: Path, request: Request) -> None:
        super().__init__(plan, log, news)
        self.folder, self.request = folder, request
        self.id = uuid.uuid4().hex
        self.idle_since = clock.now()
        self.deliver: Callable[[SlurmRun, Message], None] | None = None

    @property
    def is_stopping(self) -> bool:
        return bool(self._stops)

    def _tell(self, **message: Any) -> None:
        if self.deliver is None:  # Its start was interrupted.
            self.end(Status.stopped, "it never started")
        else:
            self.deliver(self, message)


class Allocation:
    """Its folder is made before the job is, so no job exists that the next controller cannot find."""

    def __init__(self, folder: Path, request: Request) -> None:
        self.folder, self.name, self.request = folder, folder.name, request
        self.job: Job | None = None
        self.is_submitted = False  # or may be
        self.node: str | None = None  # once its agent has spoken
        self.run: SlurmRun | None = None  # for as long as its processes may live
        self.is_leaving = self.is_dismissed = False
        self.heard_at = self.needed_at = time.monotonic()
        self.ended_at = math.inf
        self._inbox, self._outbox = Inbox(folder / mailbox.TO_CONTROLLER), Outbox(folder / mailbox.TO_AGENT)
        self._unread: list[Message] = []
        self._beaten_at = -math.inf
        self._runs_begun = 0
        self._fault: str | None = None
        self._is_run_over = self._is_run_unheard = False

    @classmethod
    def create(cls, parent: Path, request: Request) -> "Allocation":
        folder = parent / f"mmt-{uuid.uuid4().hex[:12]}"
        folder.mkdir(parents=True)
        for name in (mailbox.TO_AGENT, mailbox.TO_CONTROLLER):
            (folder / name).touch()
        (folder / REQUEST_FILE).write_text(json.dumps([vars(request.options), *request[1:]]))
        return cls(folder, request)

    @classmethod
    def left_in(cls, parent: Path) -> Iterator["Allocation"]:
        """Those of earlier controllers."""
        for file in sorted(parent.glob(f"*/{REQUEST_FILE}")):
            with suppress(ValueError):  # It was cut short, and never submitted.
                options, *amounts = json.loads(file.read_text())
                allocation = cls(file.parent, Request(Options(**options), *amounts))
                allocation.is_submitted = True
                yield allocation

    @property
    def silence(self) -> float:
        return 0.0 if self.node is None else time.monotonic() - self.heard_at

    @property
    def is_usable(self) -> bool:
        """Now or later."""
        return not (self.is_leaving or self.is_dismissed or self.has_ended or self.silence > SILENT_SECONDS)

    @property
    def is_free(self) -> bool:
        return self.is_usable and self.node is not None and self.run is None

    @property
    def has_ended(self) -> bool:
        return self.ended_at < math.inf

    @property
    def log(self) -> Path:
        return self.folder.with_suffix(".log")

    def start(self, run: SlurmRun) -> None:
        run.idle_since, run.busy_since = None, clock.now()
        self.follow(run)
        self.send(run=run.id, plan=vars(run.plan), folder=str(run.folder), time=run.busy_since)

    def follow(self, run: SlurmRun) -> None:
        self.run, self._is_run_over, self._is_run_unheard = run, False, False
        self._runs_begun += 1

    def send(self, **message: Any) -> None:
        self._outbox.send(**message)

    def sent(self) -> list[Message]:
        """All that earlier controllers told the agent, without their heartbeats."""
        inbox = Inbox(self.folder / mailbox.TO_AGENT)
        messages = [message for batch in iter(inbox.receive, []) for message in batch if message]
        self.is_dismissed = any("quit" in message for message in messages)
        self._runs_begun = max(sum("plan" in message for message in messages) - 1, 0)
        return messages

    def dismiss(self) -> None:
        """By mail too, which works while Slurm's controller is away, and reaches a node that it has given up."""
        if not self.is_dismissed:
            self.is_dismissed = True
            self.send(quit=True)

    def exchange_mail(self) -> bool:
        """Returns whether any came."""
        with suppress(OSError):
            self._unread = self._unread or self._inbox.receive()
        if has_mail := bool(self._unread):
            self.heard_at = time.monotonic()
        try:
            while self._unread:
                self._take(self._unread[0])
                del self._unread[0]
        except OSError:  # The reports wait for room on the disk.
            has_mail = False
        if self.node is not None and time.monotonic() > self._beaten_at + HEARTBEAT_SECONDS:
            self._beaten_at = time.monotonic()
            self.send()
        self._note_silence()
        return has_mail

    def saw(self, job: Job | None) -> None:
        """None if Slurm does not list it."""
        if job is not None and job != self.job and job.state == "PENDING":
            if ENDLESS_WAITS.fullmatch(job.reason):
                self._fault = f"its Slurm job {job.id} asked for more than it can ever get: {job.reason}"
                self.dismiss()
            elif job.reason not in ORDINARY_WAITS:
                logger.warning("Slurm's job %s waits, for the reason %s.", job.id, printable(job.reason))
        self.job = job or self.job
        if job is None or job.state in ENDED:
            self.ended_at = min(self.ended_at, time.monotonic())
            self.dismiss()

    def is_gone(self, grace_seconds: float) -> bool:
        """A node that Slurm has lost may still be writing, so its agent gets the time to read that it must stop."""
        may_write = self.run is not None and not self._is_run_over
        return time.monotonic() >= self.ended_at + may_write * (2 * grace_seconds + HEARTBEAT_SECONDS)

    def conclude(self) -> None:
        """Once it is gone."""
        state = self.job.state if self.job is not None and self.job.state in ENDED else "ended"
        if self.run is not None and self.run.outcome is None:
            mailbox.refresh(self.run.folder)
            # A trial that had a whole job's time gains nothing from another, unless it got somewhere.
            may_be_at_fault = state in ("OUT_OF_MEMORY", "FAILED") or (state == "TIMEOUT" and self._runs_begun == 1)
            reason = f"its Slurm job on {self.node} is {state}"
            self.run.end(Status.stopped, reason, was_killed=state == "OUT_OF_MEMORY", was_preempted=not may_be_at_fault)
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            if state == "CANCELLED" or not self.log.read_bytes():
                self.log.unlink()

    def why_it_never_spoke(self) -> str | None:
        """If the next job would fare no better."""
        if self.node is not None or self.job is None or self.job.state not in ("FAILED", "COMPLETED"):
            return self._fault
        try:
            said = self.log.read_text(errors="replace").strip().rpartition("\n")[2][-300:]
        except OSError:
            return f"its Slurm job {self.job.id} left no log; the nodes must see {self.folder.parent} at that path"
        return f"its Slurm job {self.job.id} ended before it could run anything: {said or 'it said nothing'}"

    def _take(self, message: Message) -> None:
        run = self.run
        self.is_leaving |= "leaves" in message
        if "node" in message:
            self.node, self.needed_at = printable(message["node"]), time.monotonic()
        elif run is None or message.get("run") != run.id:
            return
        elif "exit_code" in message:
            self._end_run(run, message)
        elif run.outcome is None:
            if "reports" in message:
                FolderSink(run.folder, 0).write(REPORTS, message["reports"].encode())
            run.hear(message)

    def _end_run(self, run: SlurmRun, message: Message) -> None:
        mailbox.refresh(run.folder)
        self._is_run_over, self.needed_at = True, time.monotonic()
        if message["is_cut_short"] and not run.is_stopping:  # Slurm will say why.
            run.idle_since = run.idle_since or clock.now()
            return
        self.run = None
        if run.outcome is None:
            run.hear(message)

    def _note_silence(self) -> None:
        """A job that is suspended, or whose node has failed, is billed to nobody."""
        run, is_silent = self.run, self.silence > SILENT_SECONDS
        if run is None or run.outcome is not None:
            return
        if self._is_run_over and run.is_stopping:
            run.end(Status.stopped, "its Slurm job ended", was_preempted=True)
        elif is_silent and run.idle_since is None:
            self._is_run_unheard, run.idle_since = True, clock.now() - self.silence
        elif self._is_run_unheard and not is_silent and not self._is_run_over:
            self._is_run_unheard, run.idle_since, run.busy_since = False, None, clock.now()
