"""The program of a batch job: a supervisor that takes one run after another from a mailbox."""

from __future__ import annotations

import math
import os
import queue
import signal
import socket
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor import mailbox
from mmt_scheduler.launch.supervisor.mailbox import HEARTBEAT_SECONDS, Inbox, Message, Outbox
from mmt_scheduler.launch.supervisor.server import Supervisor
from mmt_scheduler.launch.supervisor.sinks import REPORTS, FolderSink

QUICKEST_POLL, SLOWEST_POLL = 0.01, 0.2  # An answer usually comes soon after a message, or not for long.
GREETING_SECONDS = 30.0  # for a first sign of the controller, which may have died while the job was queued
SIGNAL_SECONDS, WARNED_SECONDS = 0.5, 5.0  # to wait for SIGTERM after a run's early end, and after SIGCONT


class _Sink(FolderSink):
    """Logs go to the trial's folder. Reports go by mail, in order with the rest."""

    def __init__(self, folder: Path, log_bytes: int, agent: Agent, run: str) -> None:
        super().__init__(folder, log_bytes)
        self._agent, self._run = agent, run

    def write(self, stream: str, data: bytes) -> None:
        if stream != REPORTS:
            super().write(stream, data)
        elif self._agent.outbox.is_held_up and not self._agent.is_leaving:
            raise OSError("the disk is full")
        else:
            self._agent.notify(self._run, reports=data.decode())


class Agent:
    def __init__(self, folder: Path, orphan_seconds: float) -> None:
        self._inbox, self.outbox = Inbox(folder / mailbox.TO_AGENT), Outbox(folder / mailbox.TO_CONTROLLER)
        self._orphan_seconds = orphan_seconds
        self._supervisor = Supervisor(folder, _allocated_bytes())
        self._events: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._deadline = time.monotonic() + min(orphan_seconds, GREETING_SECONDS)
        self._stopped: str | None = None  # the latest run that was told to end
        self.is_leaving = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._leave)
        self._continued_at = -math.inf
        signal.signal(signal.SIGCONT, self._note_continuing)

    def notify(self, run: str, **message: Any) -> None:
        self._events.put({"run": run, **message})

    def serve(self) -> None:
        try:
            self._read_mail()
            self.outbox.send(node=socket.gethostname())
            active_at = beaten_at = time.monotonic()
            while not self.is_leaving:
                pause = min(max((time.monotonic() - active_at) / 10, QUICKEST_POLL), SLOWEST_POLL)
                if self._send_events(pause) | self._read_mail():
                    active_at = time.monotonic()
                if time.monotonic() > beaten_at + HEARTBEAT_SECONDS:
                    beaten_at = time.monotonic()
                    self.outbox.send()
                    self._supervisor.tidy()
        finally:
            self.is_leaving = True
            self.outbox.send(leaves=True)
            self._supervisor.close()
            self._send_events(0)

    def _leave(self, *_: object) -> None:
        self.is_leaving = True

    def _note_continuing(self, *_: object) -> None:
        self._continued_at = time.monotonic()

    def _read_mail(self) -> bool:
        """Returns whether there was more than a heartbeat."""
        try:
            messages = self._inbox.receive()
        except FileNotFoundError:
            messages = [{"quit": True}]
        except OSError:  # The file server may come back.
            messages = []
        if messages:
            self._deadline = time.monotonic() + self._orphan_seconds
        elif time.monotonic() > self._deadline:
            print("Nothing has been heard from the controller, so this job ends.", flush=True)
            self.is_leaving = True
        self.is_leaving |= any("quit" in message for message in messages)
        for message in filter(None, messages):
            if not self.is_leaving:
                self._obey(**message)
        return any(messages)

    def _obey(self, run: str, **message: Any) -> None:
        if "plan" in message:
            plan, folder = Plan(**message["plan"]), Path(message["folder"])
            mailbox.refresh(folder)
            self._supervisor.start(run, plan, _Sink(folder, plan.log_bytes, self, run), partial(self.notify, run))
        elif run in self._supervisor.runs:
            self._stopped = run if "stop" in message else self._stopped
            self._supervisor.runs[run].tell(**message)

    def _send_events(self, patience: float) -> bool:
        """Returns whether there were any."""
        try:
            events = [self._events.get(timeout=patience)]
        except queue.Empty:
            return False
        events += [self._events.get() for _ in range(self._events.qsize())]
        for event in events:
            if "exit_code" in event and event["run"] != self._stopped:
                self._wait_for_signal(event)
            self.outbox.send(**event, **({"is_cut_short": self.is_leaving} if "exit_code" in event else {}))
        return True

    def _wait_for_signal(self, ending: Message) -> None:
        """A job is ended by sending each of its processes SIGCONT, and then each SIGTERM. Our turn may come last."""
        run = self._supervisor.runs.get(ending["run"])
        is_early = ending["exit_code"] or run is None or not run.has_arrived
        deadline = max(time.monotonic() + SIGNAL_SECONDS * bool(is_early), self._continued_at + WARNED_SECONDS)
        while not self.is_leaving and time.monotonic() < deadline:
            time.sleep(QUICKEST_POLL)


def _allocated_bytes() -> float | None:
    per_cpu, cpus = (float(os.environ.get(name, 0)) for name in ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"))
    return float(os.environ.get("SLURM_MEM_PER_NODE", per_cpu * cpus)) * 2**20 or None


def main(folder: str, orphan_seconds: str) -> None:
    sys.setswitchinterval(0.001)
    if Inbox(Path(folder, mailbox.TO_CONTROLLER)).receive():
        sys.exit("This job has run before, and the controller has replaced it.")
    Agent(Path(folder), float(orphan_seconds)).serve()
