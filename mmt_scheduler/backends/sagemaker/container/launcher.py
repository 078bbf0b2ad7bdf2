"""A training job's entry point. It takes the place of the image's own, which may hand values to a shell."""

from __future__ import annotations

import importlib
import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from . import toolkit
from .uploads import Uploads

# The launcher's own lines look like reports. They say that it has begun, that only uploads are left, and how it ended.
STAGE_KEY, STARTED, FINISHING = "mmt_stage", "started", "finishing"
EXIT_KEY, REASON_KEY = "mmt_exit_code", "mmt_reason"
TAG = "[tune-metric]:"
LINE_BYTES = 1 << 20  # More than the longest report.
SECONDS_TO_END = 110  # SageMaker kills a container 120 s after it asks it to stop.
CHANNEL = Path(__file__).absolute().parents[1]  # ROOT/input/data/NAME


class JobLog:
    """Both streams on standard output, in whole lines, so that nothing lands in the middle of a report."""

    def __init__(self) -> None:
        self._unfinished: dict[str, bytes] = defaultdict(bytes)

    def write(self, stream: str, data: bytes) -> None:
        if stream.startswith("std."):  # The output holds the reports too.
            lines, newline, rest = (self._unfinished[stream] + data).rpartition(b"\n")
            self._unfinished[stream] = rest if len(rest) < LINE_BYTES else b""
            text = lines + newline + (b"" if len(rest) < LINE_BYTES else rest + b"\n")
            # What is not on standard output is no report, and that includes what other ranks than 0 say.
            sys.stdout.buffer.write(text if stream == "std.out" else text.replace(TAG.encode(), TAG[:-1].encode()))
            sys.stdout.buffer.flush()

    def finish_lines(self) -> None:
        for stream in [stream for stream, rest in self._unfinished.items() if rest]:
            self.write(stream, b"\n")


class Job:
    def __init__(self, root: Path, settings: dict[str, Any]) -> None:
        self._root, self._settings, self._home = root, settings, root / "mmt"
        self._checkpoints, self._steps = root / settings["checkpoints"], self._home / "steps"
        self._uploads = Uploads(self._checkpoints, self._steps, settings["sync_seconds"])
        self._run: Any = None
        self._is_stopping = False
        signal.signal(signal.SIGTERM, self._on_stop)

    def train(self) -> dict[str, Any]:
        """Returns the supervisor's last word on the run."""
        self._unpack()
        from mmt_scheduler.launch.plan import Plan

        plan = Plan(**self._settings["plan"]).below(str(self._home))
        self._checkpoints.mkdir(parents=True, exist_ok=True)
        plan.checkpoint_dir, plan.steps_dir = str(self._checkpoints), str(self._steps)
        variables = toolkit.variables(self._root, Path(plan.target).name, plan.arguments)
        plan.inherited_env = {**variables, "PYTHONUTF8": "1", **os.environ}
        python = plan.python or sys.executable
        if (self._home / "code/requirements.txt").is_file():
            pip, env = [python, "-m", "pip", "install", "-r", "requirements.txt"], {**os.environ, **plan.env}
            if env.get("CA_REPOSITORY_ARN"):
                env["PIP_INDEX_URL"] = toolkit.package_index(env["CA_REPOSITORY_ARN"])
            ending = self._supervise(Plan("command", arguments=pip, cwd=str(self._home / "code"), env=env))
            if ending["exit_code"]:
                return ending
        lacks_syne_tune = subprocess.call([python, "-c", _FINDS_SYNE_TUNE]) != 0
        plan.fallback_path = [str(self._home / "runtime"), *[str(CHANNEL / "stand-in.zip")] * lacks_syne_tune]
        self._uploads.begin()
        ending = self._supervise(plan)
        if not self._is_stopping:
            say({STAGE_KEY: FINISHING})
        if not self._uploads.finish():
            print("This trial's latest checkpoint was not seen to reach S3.", flush=True)
        return ending

    def _unpack(self) -> None:
        shutil.rmtree(self._home, ignore_errors=True)  # A warm instance has run another job.
        for name in ("runtime.tar.gz", "code.tar.gz"):
            with tarfile.open(CHANNEL / name) as tar:
                tar.extraction_filter = getattr(tarfile, "data_filter", None)
                tar.extractall(self._home)
        sys.path.insert(0, str(self._home / "runtime"))
        importlib.invalidate_caches()

    def _supervise(self, plan: Any) -> dict[str, Any]:
        from mmt_scheduler.launch.supervisor.server import Supervisor

        supervisor, log = Supervisor(self._home), JobLog()
        messages: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._run = supervisor.start(0, plan, log, lambda **message: messages.put(message))
        if self._is_stopping:
            self._on_stop()
        while "exit_code" not in (message := messages.get()):
            pass
        supervisor.close()
        log.finish_lines()
        return message

    def _on_stop(self, *_: object) -> None:
        self._is_stopping = True
        self._uploads.deadline = min(self._uploads.deadline, time.monotonic() + SECONDS_TO_END)
        if self._run is not None:
            self._run.tell(stop=False)


_FINDS_SYNE_TUNE = "import importlib.util, sys; sys.exit(importlib.util.find_spec('syne_tune') is None)"


def say(values: dict[str, Any]) -> None:
    print(TAG, json.dumps({**values, "st_worker_timestamp": time.time()}), flush=True)


def main() -> None:
    root = CHANNEL.parents[2]
    pieces = json.loads((root / "input/config/hyperparameters.json").read_text())
    settings = json.loads("".join(pieces[key] for key in sorted(pieces) if key.startswith("mmt_plan_")))
    ending: dict[str, Any] = {"exit_code": 1, "reason": "its launcher failed"}
    try:
        job = Job(root, settings)
        say({STAGE_KEY: STARTED})
        ending = job.train()
    except Exception as error:
        ending["reason"] += f": {error}"
        raise
    finally:
        # Tells the controller that no line is still on its way.
        say({EXIT_KEY: ending["exit_code"], REASON_KEY: ending["reason"]})
    sys.exit(ending["exit_code"] if ending["exit_code"] >= 0 else 128 - ending["exit_code"])
