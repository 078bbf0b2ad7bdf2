"""What training code holds of its trial."""

from __future__ import annotations

import atexit
import functools
import json
import os
import signal
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.launch import plan as plans
from mmt_scheduler.launch import reports
from mmt_scheduler.launch.plan import Plan, number
from mmt_scheduler.launch.training.steps import Steps

GO_ON = b"+"
RANK = "LOCAL_RANK"  # as torchrun and the launchers of Lightning, Accelerate and DeepSpeed set it


class TrialEnded(SystemExit):
    """Unwinds the training code of a trial that is paused or stopped. `except Exception` lets it pass."""


class Trial:
    """The second argument of a training function.

    Attributes:
        id: The trial's number in its pool.
        checkpoint_dir: A folder that exists. A resumed trial finds it as it was at its latest report.
        resume_from: The step that the folder holds, or 0 for a new trial.
    """

    def __init__(self, plan: Plan, run_folder: Path) -> None:
        self.id, self.checkpoint_dir = plan.trial_id, Path(plan.checkpoint_dir)
        self.checkpoint_dir.mkdir(parents=True, exist_ok=True)
        self._plan, self._pid = plan, os.getpid()
        self._steps = Steps(self.checkpoint_dir, Path(plan.steps_dir))
        self._steps.begin(resumable=True)
        assert self._steps.last is not None
        self._step: float = self._steps.last["step"]
        self.resume_from = _step_held(self._steps)
        self._socket, self._turns = _connection(run_folder), 0
        self._lock = threading.RLock()
        self._started, self._count = time.perf_counter(), 0
        self._is_ended = self._was_terminated = self._has_result = False
        atexit.register(self._close)
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, self._on_sigterm)
        if plan.reached is not None and self._step > plan.reached:
            self._send(self._steps.last["report"], may_wait=True)  # The last run was ended before it was heard.
        self._release_other_ranks()

    def report(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        """Report a step, after saving its checkpoint. It does not return if the trial is paused or stopped here."""
        self._report({**(values or {}), **more}, is_final=False)

    def _report(self, values: Mapping[str, Any], *, is_final: bool) -> None:
        plan, report = self._plan, plain(values)
        with self._lock:
            step = plan.step_of(report, self._step if self._count else max(self.resume_from, 0))
            if self._is_ended or (step is not None and self._count and plan.is_past_end(step, self._step)):
                self._end()
            if step is not None:
                loss = plan.sign * number(report.get(plan.metric or ""))
                self._steps.record(step, loss, report, is_final=is_final)
                self._step, self._has_result = step, True
            self._send(report, may_wait=not is_final)
            self._release_other_ranks()

    def _release_other_ranks(self) -> None:
        self._turns += 1
        if RANK in os.environ:
            with suppress(OSError):
                passed = {reports.PASSED: -1 if self._is_ended else self._turns}
                self._socket.sendall(json.dumps(passed).encode() + b"\n")

    def _send(self, report: reports.Report, *, may_wait: bool) -> None:
        times = {reports.TIMESTAMP: time.time(), reports.WORKER_TIME: time.perf_counter() - self._started}
        line = json.dumps({**report, **times, reports.WORKER_ITER: self._count, "st_may_wait": may_wait})
        if len(line) > reports.MAX_REPORT_BYTES // 2:
            raise ValueError(f"a report may take {reports.MAX_REPORT_BYTES // 2:,} characters of JSON: {line[:80]}...")
        self._count += 1
        self._ask(line)

    def _ask(self, line: str) -> None:
        try:
            self._socket.sendall(line.encode() + b"\n")
            answer = self._socket.recv(1)
        except OSError:  # Its supervisor is gone.
            answer = b""
        if answer != GO_ON:
            self._end()

    def _on_sigterm(self, *_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if os.getpid() != self._pid:  # a forked helper, such as a data loader's
            os.kill(os.getpid(), signal.SIGTERM)
        self._was_terminated = True
        self._end()

    def _end(self) -> None:
        self._is_ended = True
        self._release_other_ranks()
        raise TrialEnded(0)

    def _close(self) -> None:
        if os.getpid() == self._pid:
            self._steps.close(undo=self._is_ended)
            if self._was_terminated:
                os.kill(self._pid, signal.SIGTERM)


class OtherRank(Trial):
    """Rank 0 keeps the copies and reports for all. The others wait for it at each report, and end where it does."""

    def __init__(self, plan: Plan, run_folder: Path) -> None:
        self.id, self.checkpoint_dir, self._plan = plan.trial_id, Path(plan.checkpoint_dir), plan
        self._socket, self._turns, self._has_result = _connection(run_folder), 0, False
        self._report({}, is_final=False)  # until the folder has been restored
        self.resume_from = _step_held(Steps(self.checkpoint_dir, Path(plan.steps_dir)))

    def _report(self, values: Mapping[str, Any], *, is_final: bool) -> None:
        self._turns += 1
        if not is_final:
            self._ask(json.dumps({reports.FOLLOWS: self._turns}))

    def _end(self) -> None:
        raise TrialEnded(0)


def _connection(run_folder: Path) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(run_folder / plans.SOCKET_FILE))
    return connection


def _step_held(steps: Steps) -> float:
    assert steps.last is not None
    return int(saved) if (saved := steps.last["saved"]) % 1 == 0 else saved


@functools.lru_cache(maxsize=None)
def current_plan() -> Plan | None:
    """None outside a pool."""
    if plans.RUN_FOLDER not in os.environ:
        return None
    return Plan(**json.loads(Path(os.environ[plans.RUN_FOLDER], plans.PLAN_FILE).read_text()))


@functools.lru_cache(maxsize=None)
def current_trial() -> Trial | None:
    plan, kind = current_plan(), Trial if os.environ.get(RANK, "0") == "0" else OtherRank
    return None if plan is None else kind(plan, Path(os.environ[plans.RUN_FOLDER]))


def report_returned(result: Any) -> None:
    """What a function returns is its last report. After results of its own, a bare value adds nothing to a curve."""
    trial = current_trial()
    assert trial is not None
    plan = trial._plan
    has_curve = trial._has_result or trial.resume_from
    if isinstance(result, Mapping):
        values = dict(result)
    elif has_curve and (plan.resource_attr or not isinstance(plain(result), (int, float))):
        return
    else:
        values = {plan.metric or plans.DEFAULT_METRIC: result}
    if plan.resource_attr and not has_curve:
        values.setdefault(plan.resource_attr, plan.end)
    trial._report(values, is_final=True)


def plain(value: Any) -> Any:
    """Tensors and arrays as numbers and lists, and whatever else JSON cannot hold as its text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if hasattr(value, "tolist"):
        listed = value.tolist()
        while isinstance(listed, list) and len(listed) == 1:
            listed = listed[0]
        return listed if listed is None or isinstance(listed, (int, float)) else plain(listed)
    if hasattr(value, "numpy"):
        return plain(value.numpy())
    return float(value) if hasattr(value, "__float__") else str(value)
