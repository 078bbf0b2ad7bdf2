"""The supervisor of a machine's runs, and the program that serves one over its standard streams.

It is a process of its own so that, when its controller dies, what the runs reported is still written down, and no run
or template is left behind.
"""

from __future__ import annotations

import itertools
import json
import os
import select
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor.processes import marker_name
from mmt_scheduler.launch.supervisor.run import Run
from mmt_scheduler.launch.supervisor.sinks import FolderSink, Sink
from mmt_scheduler.launch.supervisor.templates import Templates

TIDY_SECONDS = 1.0
MAX_SCRATCH_LENGTH = 60  # A socket's path has about a hundred bytes.


class Supervisor:
    def __init__(self, directory: Path, memory_bytes: float | None = None) -> None:
        """`directory` is the one whose name marks the processes. The memory is by default the machine's."""
        self._marker = marker_name(directory)
        is_short = len(os.fsencode(tempfile.gettempdir())) <= MAX_SCRATCH_LENGTH
        self._scratch = Path(tempfile.mkdtemp(prefix="mmt-", dir=None if is_short else "/tmp"))
        self._templates = Templates(self._marker, memory_bytes)
        self._numbers = itertools.count()
        self.runs: dict[Any, Run] = {}

    def start(self, name: Any, plan: Plan, sink: Sink, notify: Callable[..., None]) -> Run:
        scratch = self._scratch / str(next(self._numbers))
        self.runs[name] = Run(plan, sink, notify, scratch, self._templates, self._marker)
        return self.runs[name]

    def tidy(self) -> None:
        """Call it now and then."""
        self.runs = {name: run for name, run in self.runs.items() if run.thread.is_alive()}
        self._templates.prune()

    def close(self) -> None:
        """End all runs together. One that has reported its last step may finish."""
        for run in self.runs.values():
            run.tell(stop=False)
        for run in self.runs.values():
            run.thread.join()
        self._templates.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class _Outbox:
    """Lines of JSON on standard output."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def send(self, run: Any, **message: Any) -> None:
        line = json.dumps({"run": run, **message}).encode() + b"\n"
        with self._lock, suppress(OSError):  # The controller may be dead.
            while line:
                line = line[os.write(1, line) :]


class _MessageSink:
    def __init__(self, notify: Callable[..., None]) -> None:
        self._notify = notify

    def write(self, stream: str, data: bytes) -> None:
        self._notify(stream=stream, data=data.decode("latin-1"))


def main(directory: str, mode: str) -> None:
    """When `mode` is "detached", it leaves its parent, and at its end removes the directory."""
    if mode == "detached" and os.fork():
        os._exit(0)
    sys.setswitchinterval(0.001)  # One run's flood of reports must not keep another's thread waiting.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    parent, supervisor, outbox = os.getppid(), Supervisor(Path(directory)), _Outbox()
    try:
        tidied_at = time.monotonic()
        for message in _inbox():
            if signals or (mode != "detached" and os.getppid() != parent):
                break
            if message is not None:
                _obey(supervisor, outbox, message.pop("run"), message)
            if time.monotonic() > tidied_at + TIDY_SECONDS:
                supervisor.tidy()
                tidied_at = time.monotonic()
    finally:
        supervisor.close()
        if mode == "detached":
            shutil.rmtree(directory, ignore_errors=True)


def _obey(supervisor: Supervisor, outbox: _Outbox, run: Any, message: dict[str, Any]) -> None:
    if "plan" in message:
        plan, notify = Plan(**message["plan"]), partial(outbox.send, run)
        sink = FolderSink(Path(message["folder"]), plan.log_bytes) if "folder" in message else _MessageSink(notify)
        supervisor.start(run, plan, sink, notify)
    elif run in supervisor.runs:
        supervisor.runs[run].tell(**message)


def _inbox() -> Iterator[dict[str, Any] | None]:
    """The messages on standard input until that closes, and None in every pause."""
    unfinished = b""
    while True:
        if not select.select([0], [], [], 0.1)[0]:
            yield None
        elif data := os.read(0, 1 << 20):
            *lines, unfinished = (unfinished + data).split(b"\n")
            yield from map(json.loads, lines)
        else:
            return
