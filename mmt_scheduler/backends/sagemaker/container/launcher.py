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

EXIT_KEY, REASON_KEY = "mmt_exit_code", "mmt_reason"
UPLOADED, UPLOADING = ".sagemaker-uploaded", ".sagemaker-uploading"
LINE_BYTES = 1 << 17  # More than the longest report.


class JobLog:
    """Both streams on standard output, in whole lines, so that nothing lands in the middle of a report."""

    def __init__(self) -> None:
        self._unfinished: dict[str, bytes] = defaultdict(bytes)

    def write(self, stream: str, data: bytes) -> None:
        if stream.startswith("std."):  # The output holds the reports too.
            lines, newline, rest = (self._unfinished[stream] + data).rpartition(b"\n")
            self._unfinished[stream] = rest if len(rest) < LINE_BYTES else b""
            sys.stdout.buffer.write(lines + newline + (b"" if len(rest) < LINE_BYTES else rest + b"\n"))
            sys.stdout.buffer.flush()

    def finish_lines(self) -> None:
        for stream in [stream for stream, rest in self._unfinished.items() if rest]:
            self.write(stream, b"\n")


class Job:
    def __init__(self, root: Path, settings: dict[str, Any]) -> None:
        self._root, self._settings, self._home = root, settings, root / "mmt"
        self._run: Any = None
        self._is_stopping = False
        signal.signal(signal.SIGTERM, self._on_stop)

    def train(self) -> dict[str, Any]:
        """Returns the supervisor's last word on the run."""
        self._unpack()
        from mmt_scheduler.launch.plan import Plan
        from mmt_scheduler.launch.training.steps import STEPS_WITHIN

        plan, checkpoints = (
            Plan(**self._settings["plan"]).below(str(self._home)),
            self._root / self._settings["checkpoints"],
        )
        checkpoints.mkdir(parents=True, exist_ok=True)
        plan.checkpoint_dir, plan.steps_dir = str(checkpoints), str(checkpoints / STEPS_WITHIN)
        plan.inherited_env = {**sagemaker_variables(self._root), "PYTHONUTF8": "1", **os.environ}
        python = plan.python or sys.executable
        if (self._home / "code/requirements.txt").is_file():
            pip = [python, "-m", "pip", "install", "-r", "requirements.txt"]
            ending = self._supervise(Plan("command", arguments=pip, cwd=str(self._home / "code"), env=plan.env))
            if ending["exit_code"]:
                return ending
        has_syne_tune = subprocess.call([python, "-c", _FINDS_SYNE_TUNE]) == 0
        plan.fallback_path = [str(self._home / "runtime")] + [str(Path(__file__).with_name("stand-in.zip"))] * (
            not has_syne_tune
        )
        started = time.time()
        ending = self._supervise(plan)
        # SageMaker uploads checkpoints while a job runs, and promises nothing for the moment it ends.
        deadline = time.monotonic() + self._settings["sync_seconds"]
        while time.monotonic() < deadline and any(awaits_upload(file, started) for file in checkpoints.rglob("*")):
            time.sleep(0.05)
        return ending

    def _unpack(self) -> None:
        shutil.rmtree(self._home, ignore_errors=True)  # A warm instance has run another job.
        for name in ("runtime.tar.gz", "code.tar.gz"):
            with tarfile.open(Path(__file__).with_name(name)) as tar:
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
        if self._run is not None:
            self._run.tell(stop=False)


_FINDS_SYNE_TUNE = "import importlib.util, sys; sys.exit(importlib.util.find_spec('syne_tune') is None)"


def sagemaker_variables(root: Path) -> dict[str, str]:
    """The paths that scripts written for SageMaker's own entry point look up."""
    channels = {f"SM_CHANNEL_{path.name.upper().replace('-', '_')}": path for path in (root / "input/data").iterdir()}
    paths = {**channels, "SM_MODEL_DIR": root / "model", "SM_OUTPUT_DATA_DIR": root / "output/data"}
    return {name: str(path) for name, path in paths.items()}


def awaits_upload(file: Path, written_since: float) -> bool:
    if file.name.endswith((UPLOADED, UPLOADING)) or not file.is_file():
        return False
    marker, status = file.with_name(file.name + UPLOADED), file.stat()
    # A copy keeps the time of its original.
    return status.st_ctime >= written_since and not (marker.exists() and marker.stat().st_mtime >= status.st_mtime)


def main() -> None:
    root = Path(__file__).absolute().parents[3]  # This file is in ROOT/input/data/CHANNEL.
    pieces = json.loads((root / "input/config/hyperparameters.json").read_text())
    settings = json.loads("".join(pieces[key] for key in sorted(pieces) if key.startswith("mmt_plan_")))
    ending = {"exit_code": 1, "reason": "its launcher failed"}
    try:
        ending = Job(root, settings).train()
    finally:
        # Tells the controller that no line is still on its way.
        print("[tune-metric]:", json.dumps({EXIT_KEY: ending["exit_code"], REASON_KEY: ending["reason"]}), flush=True)
    exit_code: Any = ending["exit_code"]
    sys.exit(exit_code if exit_code >= 0 else 128 - exit_code)


if __name__ == "__main__":
    main()
