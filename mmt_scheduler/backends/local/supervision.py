"""This machine's supervisor, which is started with the first run."""

import itertools
import os
import threading
from pathlib import Path
from typing import Any

from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends.local.machine import Lease
from mmt_scheduler.backends.supervised_run import SupervisedRun
from mmt_scheduler.launch import boot
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.launch.supervisor.client import SupervisorProcess
from mmt_scheduler.launch.supervisor.processes import end_orphans, marker_name


class LocalRun(SupervisedRun):
    def __init__(self, plan: Plan, log: ReportLog, news: threading.Event, lease: Lease) -> None:
        super().__init__(plan, log, news)
        self.lease: Lease | None = lease  # None once it has been given back
        self.address: tuple[SupervisorProcess, int] | None = None

    def _tell(self, **message: Any) -> None:
        if self.address is None:  # Its start was interrupted.
            self.end(Status.stopped, "it never started")
        else:
            self.address[0].send(self.address[1], **message)


class Supervision:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._process = SupervisorProcess(boot.PATH, directory, {**os.environ, marker_name(directory): "supervisor"})
        self._numbers = itertools.count()
        self._runs: dict[int, LocalRun] = {}
        self._lock = threading.Lock()
        self._is_closing = self.is_gone = False
        self._listener = threading.Thread(target=self._listen, name="supervisor", daemon=True)
        self._listener.start()

    def start(self, run: LocalRun, folder: Path) -> None:
        with self._lock:
            if self.is_gone:
                run.end(Status.stopped, "its supervisor was killed")
                return
            number = next(self._numbers)
            self._runs[number] = run
        self._process.send(number, plan=vars(run.plan), folder=str(folder))
        run.address = self._process, number

    def close(self) -> None:
        self._is_closing = True
        self._process.hang_up()
        self._listener.join()

    def _listen(self) -> None:
        for message in self._process.messages():
            (self._runs.pop if "exit_code" in message else self._runs.__getitem__)(message["run"]).hear(message)
        with self._lock:
            if self._runs and not self._is_closing:
                end_orphans(self._directory, [], grace_seconds=0)
            self.is_gone = True
            for run in self._runs.values():
                run.end(Status.stopped, "its supervisor was killed")
