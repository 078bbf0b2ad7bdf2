"""A process that does a program's imports once, and forks each of its runs."""

from __future__ import annotations

import ctypes
import gc
import os
import select
import signal
import socket
import sys
import time
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from mmt_scheduler.launch import channel
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.training import entry, forking, namespaces
from mmt_scheduler.launch.training.imports import Preloader, Unsafe, collecting_rarely, is_installed, opening_imports
from mmt_scheduler.launch.training.lazy_imports import LazyImports
from mmt_scheduler.launch.training.trial import current_plan, current_trial

EVERYTHING = 2
# The first run gets this long to show what it imports late, so that those that start beside it need not do the same.
HEAD_START_SECONDS = 0.1
_SIGNAL_AT_PARENTS_DEATH = 1


def main(descriptor: str) -> None:
    ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)  # even in the middle of an import
    supervisor = socket.socket(fileno=int(descriptor))
    supervisor.set_inheritable(False)
    program = channel.receive(supervisor).message
    level = program.pop("level")
    _Template(supervisor, Plan(**program), does_everything=level == EVERYTHING).serve()


class _Template:
    """With `does_everything` it also loads a function's module, and what packages import lazily."""

    def __init__(self, supervisor: socket.socket, program: Plan, *, does_everything: bool) -> None:
        self._supervisor, self._program, self._does_everything = supervisor, program, does_everything
        self._random_states, self._lazy_imports = forking.RandomStates(), LazyImports()
        self._exits, self._exits_inlet = socket.socketpair()
        self._exits_inlet.setblocking(False)
        self._our_files = forking.open_files()
        self._function: Callable[..., Any] | None = None
        self._sources: dict[str, tuple[int, int] | None] = {}
        self._runs: dict[int, str] = {}  # by process
        self._forks, self._busy_until = 0, 0.0
        self._is_retired = False

    def serve(self) -> NoReturn:
        self._attempt(self._load)
        self._on_child_exit = signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(self._exits_inlet.fileno(), warn_on_full_buffer=False)
        while True:
            notes: list[Any] = [self._lazy_imports] if self._does_everything and not self._is_retired else []
            wait = self._busy_until - time.monotonic() if notes and self._runs and self._forks == 1 else 0
            ready = select.select([self._exits, *notes], [], [], wait)[0] if wait > 0 else []
            ready = ready or select.select([self._supervisor, self._exits, *notes], [], [])[0]
            if self._exits in ready:
                self._reap()
            elif self._lazy_imports in ready:
                self._attempt(self._lazy_imports.catch_up)
            else:
                self._answer(channel.receive(self._supervisor))

    def _attempt(self, importing: Callable[[], bool]) -> None:
        try:
            with collecting_rarely():
                if importing():
                    self._take_stock()
                    self._busy_until = time.monotonic() + HEAD_START_SECONDS
        except BaseException as error:
            self._retire("unsafe", str(error) if isinstance(error, Unsafe) else f"its imports raised {error!r:.200}")

    def _load(self) -> bool:
        program = self._program
        entry.set_up_imports(program)
        preloader = Preloader(sys.path[0])
        if program.kind == "script":
            preloader.preload_source(Path(program.target))
        elif self._does_everything:
            with forking.refusing_clean_ups():
                self._function = entry.load_function(program)
            preloader.preload(opening_imports(self._function))
        else:
            preloader.preload(program.modules)
        site_folders = [path for path in sys.path if path.endswith("-packages")]  # An installation touches them.
        self._sources = {path: _signature(path) for path in (*map(str, preloader.read), *site_folders)}
        return True

    def _take_stock(self) -> None:
        self._random_states.take_stock()
        self._lazy_imports.take_stock()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            forking.check_safe(self._our_files)
        for path in (module.__file__ for module in list(sys.modules.values()) if not is_installed(module)):
            self._sources.setdefault(str(path), _signature(str(path)))
        gc.freeze()  # The runs' collections then neither visit the imports nor copy their pages.

    def _answer(self, received: channel.Received) -> None:
        if not received.message:
            weakref.finalize._exitfunc()  # type: ignore[attr-defined]
            os._exit(0)
        if not self._is_retired and any(_signature(path) != known for path, known in self._sources.items()):
            self._retire("stale", "")
        if not self._is_retired:
            for stream in (sys.stdout, sys.stderr):
                stream.flush()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of threads that have been found harmless
                pid = os.fork()
            if pid == 0:
                self._become_run(received.message, received.descriptors)
            self._runs[pid] = received.message["run"]
            self._forks, self._busy_until = self._forks + 1, time.monotonic() + HEAD_START_SECONDS
        for descriptor in received.descriptors:
            os.close(descriptor)

    def _become_run(self, request: dict[str, Any], descriptors: list[int]) -> NoReturn:
        try:
            self._set_up_run(request, *descriptors)
            plan = current_plan()
            assert plan is not None
            channel.send(self._supervisor, {"event": "forked", "run": request["run"]})
            self._supervisor.close()
        except BaseException:
            os._exit(1)
        forking.leave(entry.run(plan, self._function))

    def _set_up_run(self, request: dict[str, Any], stdout: int, stderr: int, *mounts: int) -> None:
        os.setsid()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, self._on_child_exit)
        self._exits.close()
        self._exits_inlet.close()
        if mounts:
            namespaces.attach(mounts, request["mounts"], request["covered"])
        for source, target in ((stdout, 1), (stderr, 2)):
            os.dup2(source, target)
            os.close(source)
        forking.set_marker(*request["marker"].popitem())
        os.environ.update(request["env"])
        current_plan.cache_clear()
        current_trial.cache_clear()
        self._random_states.renew()
        forking.leave_finalizers_to_the_template()
        if self._does_everything:
            self._lazy_imports.take_notes()

    def _reap(self) -> None:
        self._exits.recv(1 << 12)
        for pid in list(self._runs):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                exit_code = -os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)
                channel.send(self._supervisor, {"event": "exited", "run": self._runs.pop(pid), "exit_code": exit_code})

    def _retire(self, event: str, why: str) -> None:
        self._is_retired = True
        channel.send(self._supervisor, {"event": event, "why": why})


def _signature(path: str) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
