"""Our allocations, and the runs that wait for one.

Two threads do the work, so that neither a slow file server nor Slurm's controller holds up the pool: one exchanges
mail, and one runs the commands.
"""

import logging
import math
import shutil
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.slurm import commands
from mmt_scheduler.backends.slurm.allocation import SILENT_SECONDS, Allocation, SlurmRun
from mmt_scheduler.backends.slurm.commands import Job, Refused, Unavailable
from mmt_scheduler.backends.slurm.request import BatchScript, Request
from mmt_scheduler.launch import shipping
from mmt_scheduler.launch.supervisor.mailbox import Message
from mmt_scheduler.launch.supervisor.sinks import STDERR, FolderSink

logger = logging.getLogger(__name__)

BOOT = Path(shipping.RUNTIME, "mmt_scheduler/launch/boot.py")
MAIL_SECONDS, MOST_READS_A_SECOND = 0.02, 200
FIRST_PAUSE = 1.0  # between commands, after something has happened. It doubles up to `poll_seconds`.
EXIT_SECONDS = 30.0


class Fleet:
    def __init__(
        self, folder: Path, script: BatchScript, *, idle_seconds: float, poll_seconds: float, grace_seconds: float
    ) -> None:
        self._folder, self._script = folder, script
        self._idle_seconds, self._poll_seconds, self._grace_seconds = idle_seconds, poll_seconds, grace_seconds
        # The nodes need not see where this package is installed, and an upgrade must not reach a job that runs.
        self.runtime = folder / f"runtime-{uuid.uuid4().hex[:12]}"
        self._allocations: list[Allocation] = []
        self._waiting: list[SlurmRun] = []  # oldest first
        self._cancelled: set[str] = set()
        self._lock, self._is_closed = threading.RLock(), threading.Event()
        self._pause, self._surveyed_at, self._submits_from = FIRST_PAUSE, time.monotonic(), -math.inf
        self._doubted: set[str] = set()
        self._troubles: dict[str, str] = {}  # by command
        for work in (self._exchange_mail, self._command):
            threading.Thread(target=work, name=f"slurm{work.__name__}", daemon=True).start()

    def enqueue(self, run: SlurmRun) -> None:
        with self._lock:
            run.deliver = self._deliver
            self._waiting.append(run)
            self._dispatch()

    def adopt(self, allocations: list[Allocation]) -> None:
        with self._lock:
            for allocation in allocations:
                if allocation.run is not None:
                    allocation.run.deliver = self._deliver
            self._allocations += allocations
            self._surveyed_at = -math.inf

    def is_passed_over(self, request: Request) -> bool:
        with self._lock:
            free = [allocation.request for allocation in self._allocations if allocation.is_free]
            is_queued = any(run.request == request for run in self._waiting)
            return is_queued and bool(free) and not any(one.covers(request) for one in free)

    def close(self) -> None:
        """Give every job back, and wait until Slurm has none of them."""
        try:
            with self._lock:
                self._waiting.clear()
                self._troubles.clear()
                for allocation in self._allocations:
                    allocation.dismiss()
            deadline = time.monotonic() + EXIT_SECONDS
            while self._allocations and time.monotonic() < deadline and "squeue" not in self._troubles:
                self._pause = min(self._pause, 0.25)
                time.sleep(MAIL_SECONDS)
        finally:
            self._is_closed.set()
        if names := ", ".join(allocation.name for allocation in self._allocations):
            logger.warning("These Slurm jobs were told to end, but not seen to: %s", names)
        else:
            for leftover in filter(Path.is_dir, self._folder.glob("*")):
                shutil.rmtree(leftover, ignore_errors=True)

    def _deliver(self, run: SlurmRun, message: Message) -> None:
        with self._lock:
            if run in self._waiting:
                self._waiting.remove(run)
                run.end(Status.stopped, "it never got an allocation")
            for allocation in self._allocations:
                if allocation.run is run:
                    allocation.send(run=run.id, **message)

    def _exchange_mail(self) -> None:
        while not self._is_closed.wait(max(MAIL_SECONDS, len(self._allocations) / MOST_READS_A_SECOND)):
            for allocation in list(self._allocations):
                with self._lock:
                    self._tend(allocation)
            with self._lock:
                self._dispatch()

    def _tend(self, allocation: Allocation) -> None:
        has_mail, run = allocation.exchange_mail(), allocation.run
        if allocation.is_gone(self._grace_seconds) and not has_mail:
            self._allocations.remove(allocation)
            if (reason := allocation.why_it_never_spoke()) is not None:
                self._fail_one(allocation.request, reason)
            allocation.conclude()
            return
        is_waited_for = run is not None and run.is_stopping
        if allocation.silence > (3 * SILENT_SECONDS if is_waited_for else self._script.orphan_seconds):
            allocation.dismiss()
            if run is not None and run.outcome is None:
                run.end(Status.stopped, f"nothing was heard from its node, {allocation.node}", was_preempted=True)
        if not allocation.is_usable and allocation.name not in self._doubted:
            self._doubted.add(allocation.name)
            self._pause = min(self._pause, FIRST_PAUSE)

    def _dispatch(self) -> None:
        """Start the runs that can start, see that a job is on its way for each of the others, and drop the rest."""
        now = time.monotonic()
        spare = [allocation for allocation in self._allocations if allocation.is_usable and allocation.run is None]
        spare.sort(key=lambda allocation: (allocation.node is None, allocation.request.gpus, allocation.request.cpus))
        in_use = {allocation.run.folder for allocation in self._allocations if allocation.run is not None}
        for run in [run for run in self._waiting if run.folder not in in_use]:
            allocation = next((one for one in spare if one.request.covers(run.request)), None)
            if allocation is None:
                try:
                    self._allocations.append(Allocation.create(self._folder, run.request))
                except OSError as error:
                    self._fail_one(run.request, f"it could not start: {error}")
                continue
            spare.remove(allocation)
            allocation.needed_at = now
            if allocation.is_free:
                self._waiting.remove(run)
                allocation.start(run)
        for allocation in spare:
            # One that is still queued costs nothing, and would lose its place.
            patience = max(self._idle_seconds, SILENT_SECONDS if allocation.node is None else FIRST_PAUSE)
            if now > allocation.needed_at + patience:
                allocation.dismiss()

    def _fail_one(self, request: Request, reason: str) -> None:
        if (run := next((run for run in self._waiting if request.covers(run.request)), None)) is not None:
            self._waiting.remove(run)
            explanation = f"Trial {run.plan.trial_id} failed: {reason}\n".encode(errors="replace")
            FolderSink(run.folder, run.plan.log_bytes).write(STDERR, explanation)
            run.end(Status.failed, reason)

    def _command(self) -> None:
        while not self._is_closed.wait(MAIL_SECONDS):
            for allocation in [one for one in self._allocations if not one.is_submitted and not one.has_ended]:
                if allocation.is_dismissed:
                    allocation.ended_at = time.monotonic()
                elif time.monotonic() >= self._submits_from:
                    self._submit(allocation)
            if time.monotonic() >= self._surveyed_at + self._pause:
                self._pause = min(2 * self._pause, self._poll_seconds)
                self._cancel()
                self._survey()
                self._surveyed_at = time.monotonic()

    def _submit(self, allocation: Allocation) -> None:
        request, allocation.is_submitted = allocation.request, True
        try:
            self._unpack_runtime()
            script = self._script.text(allocation.folder, request, self.runtime / BOOT)
            job_id = commands.submit(self._script.flags(allocation.name, request), script, allocation.log)
        except Unavailable as error:  # The next survey shows whether there is a job.
            self._note("sbatch", error)
            self._submits_from = time.monotonic() + max(self._pause, FIRST_PAUSE)
        except (Refused, OSError) as error:
            with self._lock:
                self._fail_one(request, f"its job could not be submitted: {error}")
                allocation.saw(None)
        else:
            self._note("sbatch", None)
            allocation.job = Job(job_id, "PENDING", "None")
            self._pause = min(self._pause, FIRST_PAUSE)

    def _unpack_runtime(self) -> None:
        if not self.runtime.exists():
            draft = self.runtime.with_suffix(".new")
            shipping.unpack(shipping.runtime_archive(), draft)
            draft.rename(self.runtime)

    def _cancel(self) -> None:
        dismissed = (one.job for one in list(self._allocations) if one.is_dismissed and not one.has_ended)
        if job_ids := {job.id for job in dismissed if job is not None} - self._cancelled:
            with suppress(Unavailable):
                commands.cancel(sorted(job_ids))
                self._cancelled |= job_ids

    def _survey(self) -> None:
        if followed := [one for one in list(self._allocations) if one.is_submitted and not one.has_ended]:
            try:
                jobs = commands.jobs([allocation.name for allocation in followed])
            except Unavailable as error:
                self._note("squeue", error)
                return
            self._note("squeue", None)
            with self._lock:
                for allocation in followed:
                    allocation.saw(jobs.get(allocation.name))

    def _note(self, command: str, error: Exception | None) -> None:
        if error is None:
            self._troubles.pop(command, None)
        elif self._troubles.get(command) != str(error):
            self._troubles[command] = str(error)
            logger.warning("Trials that have an allocation go on, and %s will be tried again: %s", command, error)
