"""Warm starts: processes that have done a program's imports, and from which its runs are forked."""

from __future__ import annotations

import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from mmt_scheduler.launch import boot, channel
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor import starting
from mmt_scheduler.launch.supervisor.processes import ProcessTree

IDLE_SECONDS = 600.0
MAX_TEMPLATES = 32
MEMORY_SHARE = 0.25  # of the machine's, for all templates together
# How much a template does. One that turns out not to be safe is followed by one that does less.
EVERYTHING, ONLY_PACKAGES, NOTHING = 2, 1, 0

_INTERPRETER = re.compile(r"python[\d.]*")
_PROGRAM_KEYS = ("kind", "target", "import_path", "cloudpickle", "modules")

Listener = Callable[..., None]  # hears `pid=`, then `exit_code=`; or `retry=True` in place of both


class Template:
    def __init__(self, plan: Plan, level: int, marker: str) -> None:
        self.level = level
        self.problem: str | None = None  # why it is not safe
        self.is_retired = False
        self.is_importing = True
        self.used_at = time.monotonic()
        self.processes = ProcessTree(marker)
        self._listeners: dict[str, Listener] = {}
        self._forked: set[str] = set()
        self._lock = threading.Lock()
        self._socket, theirs = channel.pair()
        channel.send(self._socket, {"level": level, **{key: getattr(plan, key) for key in _PROGRAM_KEYS}})
        self.thread = threading.Thread(target=self._live, args=(plan, theirs), daemon=True)
        self.thread.start()

    @property
    def is_idle(self) -> bool:
        return not self._listeners

    def fork(self, run: str, request: dict[str, Any], descriptors: Sequence[int], listener: Listener) -> None:
        with self._lock:
            if not self.is_retired:
                self._listeners[run], self.used_at = listener, time.monotonic()
                with suppress(OSError):  # Its thread will tell the listener.
                    channel.send(self._socket, {"run": run, **request}, descriptors)
                return
        listener(retry=True)

    def abandon(self, run: str) -> bool:
        """Give up waiting for a fork. Returns False if the run has begun after all."""
        with self._lock:
            if run in self._forked:
                return False
            self._listeners.pop(run, None)
            self.is_retired |= self.is_idle  # Its imports may never end.
            self._hang_up_if_done()
            return True

    def retire(self) -> None:
        """It ends with its last run, whose exit code only it can tell."""
        with self._lock:
            self.is_retired = True
            self._hang_up_if_done()

    def resident_bytes(self) -> int:
        total = 0
        for member in self.processes.members():
            with suppress(Exception):
                total = max(total, member.memory_info().rss)
        return total

    def _hang_up_if_done(self) -> None:
        if self.is_retired and self.is_idle:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _live(self, plan: Plan, theirs: socket.socket) -> None:
        process = None
        try:
            with theirs:
                command = [starting.interpreter(plan), boot.PATH, "training.template", str(theirs.fileno())]
                # A pipe, as a run's will be: Python remembers whether its streams can seek.
                streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
                marker = self.processes.marker
                process = starting.start(command, plan, {}, marker, mounts={}, keep=[theirs.fileno()], **streams)
            self.processes.root = process.pid
            assert process.stdout is not None
            with process.stdout:
                self._listen(process.stdout.fileno())
        except (OSError, ValueError, LookupError, TypeError) as error:
            self.problem = self.problem or f"its template failed: {error}"
        finally:
            self._end(process)

    def _listen(self, output: int) -> None:
        sources: list[Any] = [self._socket, output]
        while True:
            ready = select.select(sources, [], [])[0]
            if output in ready and not os.read(output, 1 << 16):
                sources.remove(output)
            if self._socket in ready:
                message, descriptors, pid = channel.receive(self._socket)
                for descriptor in descriptors:
                    os.close(descriptor)
                if not message:
                    return
                with self._lock:
                    self._take(message, pid)

    def _take(self, message: dict[str, Any], pid: int) -> None:
        event, run = message["event"], message.get("run", "")
        if event in ("unsafe", "stale"):
            self.is_retired, self.problem = True, str(message["why"]) if event == "unsafe" else None
            self._tell_waiting_to_retry()
        elif event == "forked" and run in self._listeners:
            self.is_importing = False
            self._forked.add(run)
            self._listeners[run](pid=pid)
        elif event == "forked":  # Nobody waits for it any more.
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        elif run in self._forked:
            self._forked.remove(run)
            self.used_at = time.monotonic()
            self._listeners.pop(run)(exit_code=int(message["exit_code"]))
        elif run in self._listeners:  # It died while it was being set up.
            self.is_retired, self.problem = True, "a fork of its template could not be set up"
            self._tell_waiting_to_retry()
        self._hang_up_if_done()

    def _tell_waiting_to_retry(self) -> None:
        for run in self._listeners.keys() - self._forked:
            self._listeners.pop(run)(retry=True)

    def _end(self, process: subprocess.Popen[bytes] | None) -> None:
        with self._lock:
            if not self.is_retired and self._listeners.keys() - self._forked:
                self.problem = self.problem or "its template ended while it was importing"
            self.is_retired = True
            self._tell_waiting_to_retry()
            while self._listeners:
                self._listeners.popitem()[1](exit_code=-signal.SIGKILL)
            self._socket.close()
        if process is not None:
            process.kill()
            self.processes.kill()
            process.wait()


class Templates:
    """One for each program and environment, since packages read variables such as the GPUs' when imported."""

    def __init__(self, marker: str, memory_bytes: float | None = None) -> None:
        self._marker = marker
        self._memory_bytes = memory_bytes or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        self._current: dict[str, Template] = {}
        self._all: list[Template] = []
        self._levels: dict[str, int] = {}
        self._lock = threading.Lock()

    def for_plan(self, plan: Plan, warn: Callable[[str], None]) -> Template | None:
        """None if the run must start cold."""
        is_python = _INTERPRETER.fullmatch(Path(starting.interpreter(plan)).name)
        is_source = plan.kind == "function" or plan.target.endswith(".py")
        if not (plan.warm and is_python and is_source and sys.platform == "linux"):
            return None
        shared = [getattr(plan, name) for name in (*_PROGRAM_KEYS, "python", "cwd", "sandbox")]
        key = json.dumps([shared, starting.environment(plan), plan.sandbox and plan.tenant], sort_keys=True)
        with self._lock:
            template = self._current.get(key)
            if template is not None and not template.is_retired:
                return template
            level = self._level(key, self._current.pop(key, None), warn)
            if level == NOTHING:
                return None
            self._current[key] = template = Template(plan, level, self._marker)
            self._all.append(template)
            return template

    def prune(self) -> None:
        """Retire those that have been idle longest, down to the limits."""
        with self._lock:
            self._all = [template for template in self._all if template.thread.is_alive()]
            living = sorted((one for one in self._all if not one.is_retired), key=lambda one: -one.used_at)
            self._current = {key: one for key, one in self._current.items() if not one.is_retired or one.problem}
        room = MEMORY_SHARE * self._memory_bytes
        for rank, template in enumerate(living):
            room -= template.resident_bytes()
            is_surplus = rank >= MAX_TEMPLATES or (rank > 0 and room < 0)
            if template.is_idle and (is_surplus or time.monotonic() > template.used_at + IDLE_SECONDS):
                template.retire()

    def close(self) -> None:
        for template in self._all:
            template.retire()
        for template in self._all:
            template.thread.join()

    def _level(self, key: str, previous: Template | None, warn: Callable[[str], None]) -> int:
        level = self._levels.get(key, EVERYTHING)
        if previous is not None and previous.problem is not None:
            level = self._levels[key] = previous.level - 1
            effect = "its runs start cold" if level == NOTHING else "only its first imports are warm"
            warn(f"{effect}, because {previous.problem}")
        return level
