"""One run, from its start until the last of its processes is gone. Each has a thread."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import queue
import selectors
import shutil
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.launch import plan as plans
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor import sandbox, starting
from mmt_scheduler.launch.supervisor.limits import Exceeded, FilesExceeded, Limits
from mmt_scheduler.launch.supervisor.output import Output
from mmt_scheduler.launch.supervisor.processes import CHECK_SECONDS, ProcessTree
from mmt_scheduler.launch.supervisor.reporting import Reporting
from mmt_scheduler.launch.supervisor.sinks import STDERR, STDOUT, Sink
from mmt_scheduler.launch.supervisor.templates import Template, Templates

TICK_SECONDS = 0.1
DRAIN_SECONDS = 2.0  # for output that is still on its way, or a pipe that an escaped process holds
KILLED_FROM_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM, -signal.SIGHUP)
FAILED = 1

_SIGNAL_NAMES = {number.value: number.name for number in signal.Signals}


class Run:
    """`notify` hears `waits=` after a report that may end the run, `warning=`, and last `exit_code=` with `reason=`."""

    def __init__(
        self, plan: Plan, sink: Sink, notify: Callable[..., None], scratch: Path, templates: Templates, marker: str
    ) -> None:
        self._plan, self._sink, self._notify = plan, sink, notify
        self._scratch, self._templates = scratch, templates
        self._processes = ProcessTree(marker)
        self._limits = Limits(plan, *([scratch / "tmp"] if plan.sandbox else []))
        self._inbox: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._bell, self._bell_push = socket.socketpair()
        self._template: Template | None = None
        self._exit_code: int | None = None
        self._judged = 0
        self._stop_asked = self._stop_at_once = self._must_retry = False
        self._wrapper: int | None = None  # bubblewrap, which would take the run with it at once
        self.thread = threading.Thread(target=self._live, daemon=True)
        self.thread.start()

    @property
    def has_arrived(self) -> bool:
        """Whether a run that has started has reported all that it was to."""
        return self._reporting.count > 0 if self._plan.end is None else self._reporting.ended_at is not None

    def tell(self, **message: Any) -> None:
        """From any thread: `judged=` a number of reports, or `stop=` whether at once, even after its last step."""
        self._inbox.put(message)
        with suppress(OSError):
            self._bell_push.send(b"!", socket.MSG_DONTWAIT)

    def _live(self) -> None:
        try:
            with ExitStack() as stack:
                stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
                exit_code, reason = self._supervise(stack)
        except Exception as error:  # A full disk or a missing program must fail this run alone.
            exit_code, reason = FAILED, f"it could not start: {error}"
            self._explain(reason)
        self._bell.close()
        self._bell_push.close()
        self._notify(exit_code=exit_code, reason=reason)

    def _supervise(self, stack: ExitStack) -> tuple[int, str]:
        inside = self._prepare()
        address = self._scratch / "run" / plans.SOCKET_FILE
        reporting = Reporting(self._plan, address, self._sink, self._limits, self._notify)
        self._reporting = stack.enter_context(closing(reporting))
        self._output = stack.enter_context(closing(Output(self._plan, address.with_name(plans.RANKS_PIPE))))
        try:
            try:
                self._start(inside)
                outcome = self._follow()
            finally:
                self._end_processes()
            self._limits.check_files(now=True)
        except Exceeded as excess:
            if isinstance(excess, FilesExceeded):
                self._limits.remove()
            self._explain(str(excess))
            outcome = FAILED, str(excess)
        while reporting.is_held_up and not self._stop_asked:
            self._attend(TICK_SECONDS)
        return outcome or (self._exit_code or 0, self._reason())

    def _prepare(self) -> Plan:
        """Returns the plan as the run sees it."""
        plan, folder = self._plan, self._scratch / "run"
        folder.mkdir(parents=True)
        self._mounts: dict[str, Path] = {}
        self._run_folder, checkpoints, steps = str(folder), plan.checkpoint_dir, plan.steps_dir
        if plan.sandbox is not None:
            sources = (Path(checkpoints), Path(steps), folder, self._scratch / "tmp")
            self._mounts = dict(zip((sandbox.CHECKPOINTS, sandbox.STEPS, sandbox.RUN, sandbox.TEMPORARY), sources))
            self._run_folder, checkpoints, steps = sandbox.RUN, sandbox.CHECKPOINTS, sandbox.STEPS
        for path in [Path(plan.checkpoint_dir)] * plan.makes_checkpoint_dir + list(self._mounts.values()):
            path.mkdir(parents=True, exist_ok=True)
        if plan.config_json is not None:
            (folder / "config.json").write_text(plan.config_json)
        known = {
            plans.PYTHON: starting.interpreter(plan),
            plans.CHECKPOINT_DIR: checkpoints,
            plans.CONFIG_FILE: plan.config_file or f"{self._run_folder}/config.json",
        }
        arguments = plan.arguments
        for token, value in known.items():
            arguments = [word.replace(token, value) for word in arguments]
        inside = dataclasses.replace(plan, arguments=arguments, checkpoint_dir=checkpoints, steps_dir=steps)
        (folder / plans.PLAN_FILE).write_text(json.dumps({**vars(inside), "env": {}, "inherited_env": None}))
        return inside

    def _start(self, plan: Plan) -> None:
        env = {plans.RUN_FOLDER: self._run_folder, plans.OUTPUT: self._output.identity}
        while not self._stop_asked and self._processes.root is None:
            self._template = self._templates.for_plan(plan, lambda warning: self._notify(warning=warning))
            if self._template is None or not self._fork(self._template, plan, env):
                self._start_cold(plan, env)
        self._output.close_inlets()

    def _fork(self, template: Template, plan: Plan, env: dict[str, str]) -> bool:
        """Returns False if that cannot work here. Otherwise the run has begun, was stopped, or may try again."""
        request: dict[str, Any] = {"env": env, "marker": self._processes.marker}
        mounts: list[int] = []
        if plan.sandbox is not None:
            try:
                mounts = sandbox.detached_mounts(list(self._mounts.values()))
            except OSError:
                return False
            request["mounts"] = list(self._mounts)
            request["covered"] = sandbox.visible_in_temporary(plan, starting.interpreter(plan))
        name, self._must_retry = self._scratch.name, False
        template.fork(name, request, [*self._output.inlets, *mounts], self.tell)
        for descriptor in mounts:
            os.close(descriptor)
        try:
            while self._processes.root is None and not self._must_retry and not self._stop_asked:
                self._attend(TICK_SECONDS)
                if template.is_importing:
                    self._limits.check_memory(template.processes)
        finally:
            if self._processes.root is None and not template.abandon(name):
                self._read_inbox()
        return True

    def _start_cold(self, plan: Plan, env: dict[str, str]) -> None:
        streams: dict[str, Any] = dict(zip(("stdout", "stderr"), self._output.inlets))
        marker = self._processes.marker
        process = starting.start(starting.command_of(plan), plan, env, marker, mounts=self._mounts, **streams)
        self._processes.root, self._wrapper = process.pid, process.pid if plan.sandbox else None

        def wait() -> None:
            code = process.wait()
            is_signal = plan.sandbox is not None and 128 - code in KILLED_FROM_OUTSIDE
            self.tell(exit_code=128 - code if is_signal else code)

        threading.Thread(target=wait, daemon=True).start()

    def _follow(self) -> tuple[int, str] | None:
        """Until the run exits or must be ended. Returns its outcome if its exit code will not tell that."""
        plan, reporting, checked_at = self._plan, self._reporting, time.monotonic()
        while self._exit_code is None:
            if self._stop_at_once or (self._stop_asked and reporting.ended_at is None):
                return None
            if reporting.is_past_end:
                return 0, ""
            if time.monotonic() > (reporting.ended_at or math.inf) + plan.finish_seconds:
                return 0, f"it was ended finish_seconds={plan.finish_seconds:g} after its last step"
            self._attend(TICK_SECONDS)
            if time.monotonic() >= checked_at + TICK_SECONDS:
                checked_at = time.monotonic()
                self._processes.members()  # before any can shed what it is known by
                self._limits.check_memory(self._processes)
                self._limits.check_files()
        if self._exit_code in KILLED_FROM_OUTSIDE:
            while not self._output.is_relayed and self._attend(0) and time.monotonic() < checked_at + DRAIN_SECONDS:
                pass
            reporting.is_sealed = not self._output.is_relayed  # What its children say now is no one's result.
        return None

    def _end_processes(self) -> None:
        """Code that waits for an answer unwinds by itself. Then comes SIGTERM, and after the grace SIGKILL."""
        self._output.close_inlets(of_ranks_too=True)
        self._reporting.is_stopping = True
        grace = self._plan.grace_seconds
        if self._reporting.answer(math.inf):
            self._attend_while(lambda: self._exit_code is None, grace)
        self._processes.send(signal.SIGTERM, sparing=self._wrapper)
        self._attend_while(self._is_alive, grace)
        if self._is_alive():
            self._processes.send(signal.SIGKILL)
            if not self._processes.kill():
                self._notify(warning="some of its processes survived SIGKILL")
        self._attend_while(lambda: bool(self._output.streams) or self._is_alive(), DRAIN_SECONDS)
        with suppress(Exceeded):
            self._reporting.scan(b"\n")
        self._reporting.flush()

    def _is_alive(self) -> bool:
        return self._processes.root is not None and (self._exit_code is None or bool(self._processes.members()))

    def _attend_while(self, condition: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while condition() and time.monotonic() < deadline:
            with suppress(Exceeded):  # It is being ended already.
                self._attend(TICK_SECONDS if self._exit_code is None else CHECK_SECONDS)

    def _attend(self, seconds: float) -> bool:
        """Wait for something to happen, and deal with it. Returns whether anything did."""
        reporting = self._reporting
        with selectors.PollSelector() as selector:
            # While reports cannot be written, the run is held by its pipes.
            is_held = reporting.is_held_up and not reporting.is_stopping
            sources: list[Any] = [] if is_held else [*self._output.streams, *reporting.sockets]
            for source in (self._bell, *sources):
                selector.register(source, selectors.EVENT_READ)
            ready: list[Any] = [key.fileobj for key, _ in selector.select(seconds)]
        try:
            for source in ready:
                if source is self._bell:
                    self._bell.recv(1 << 12)
                    self._read_inbox()
                elif isinstance(source, socket.socket):
                    reporting.serve(source)
                else:
                    self._relay(source)
        finally:
            reporting.flush()
            if not reporting.is_held_up or reporting.is_stopping:
                reporting.answer(self._judged)
        return bool(ready)

    def _relay(self, descriptor: int) -> None:
        stream = self._output.streams[descriptor]
        if data := self._output.read(descriptor):
            self._sink.write(stream, data)
            if stream == STDOUT:
                self._reporting.scan(data)
            self._limits.count_output(len(data))

    def _read_inbox(self) -> None:
        while not self._inbox.empty():
            message = self._inbox.get()
            self._processes.root = message.get("pid", self._processes.root)
            self._judged = max(self._judged, message.get("judged", 0))
            self._must_retry |= "retry" in message
            self._stop_asked |= "stop" in message
            self._stop_at_once |= message.get("stop", False)
            if "exit_code" in message:
                self._exit_code = message["exit_code"]

    def _reason(self) -> str:
        code = self._exit_code or 0
        if code < 0:
            return f"it was killed by {_SIGNAL_NAMES.get(-code, -code)}"
        said = self._output.last_error() if code else ""
        return f"it ended with an error: {said or f'exit code {code}'}" if code else ""

    def _explain(self, reason: str) -> None:
        self._sink.write(STDERR, f"Trial {self._plan.trial_id} failed: {reason}\n".encode(errors="replace"))
