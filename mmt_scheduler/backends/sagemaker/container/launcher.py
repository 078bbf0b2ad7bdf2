"""A training job's entry point. It takes the place of the image's own, which may hand values to a shell."""

from __future__ import annotations

import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

EXIT_KEY = "mmt_exit_code"
UPLOADED, UPLOADING = ".sagemaker-uploaded", ".sagemaker-uploading"
LINE_BYTES = 1 << 17  # More than the longest report.


class Supervisor:
    """Runs commands, passes SIGTERM on to them, and keeps their stderr out of the middle of a report."""

    def __init__(self, grace_seconds: float) -> None:
        self._grace_seconds = grace_seconds
        self._is_stopping = False
        self._output = threading.Lock()
        signal.signal(signal.SIGTERM, self._on_stop)

    def run(self, command: list[str], directory: Path, env: dict[str, str]) -> int:
        words = [word.encode("utf-8", "surrogateescape") for word in command]  # whatever the image's locale
        pipe = subprocess.PIPE
        child = subprocess.Popen(words, cwd=directory, env=env, stdout=pipe, stderr=pipe, start_new_session=True)
        relays = [threading.Thread(target=self._relay, args=[s], daemon=True) for s in (child.stdout, child.stderr)]
        for relay in relays:
            relay.start()
        while child.poll() is None and not self._is_stopping:
            time.sleep(0.02)
        for signal_number, seconds in ((signal.SIGTERM, self._grace_seconds), (signal.SIGKILL, None)):
            with suppress(OSError):
                os.killpg(child.pid, signal_number)
            with suppress(subprocess.TimeoutExpired):
                child.wait(seconds)
        for relay in relays:
            relay.join(5)  # A daemon may hold the pipe for ever.
        return child.returncode

    def say(self, line: bytes) -> None:
        with self._output:
            sys.stdout.buffer.write(line if line.endswith(b"\n") else line + b"\n")
            sys.stdout.buffer.flush()

    def _relay(self, stream: IO[bytes]) -> None:
        while line := stream.readline(LINE_BYTES):
            self.say(line)

    def _on_stop(self, *_: object) -> None:
        self._is_stopping = True


def train(root: Path, plan: dict[str, Any], supervisor: Supervisor) -> int:
    shipped, code, checkpoints = Path(__file__).parent, root / "mmt-code", root / plan["checkpoints"]
    shutil.rmtree(code, ignore_errors=True)  # A warm instance has run another job.
    shutil.unpack_archive(shipped / "source.zip", code)
    checkpoints.mkdir(parents=True, exist_ok=True)
    env = {**sagemaker_variables(root), "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", **os.environ}
    if (code / "requirements.txt").is_file():
        failure = supervisor.run([sys.executable, "-m", "pip", "install", "-r", "requirements.txt"], code, env)
        if failure:
            return failure
        importlib.invalidate_caches()
    if importlib.util.find_spec("syne_tune") is None:
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [env.get("PYTHONPATH"), str(shipped / "stand-in.zip")]))
    command = [sys.executable, str(code / plan["script"]), *plan["arguments"], "--st_checkpoint_dir", str(checkpoints)]
    if "config" in plan:
        (root / "mmt-config.json").write_text(json.dumps(plan["config"]))
        command += ["--st_config_json_filename", str(root / "mmt-config.json")]
    started = time.time()
    exit_code = supervisor.run(command, code, env)
    # SageMaker uploads checkpoints while a job runs, and promises nothing for the moment it ends.
    deadline = time.monotonic() + plan["sync_seconds"]
    while time.monotonic() < deadline and any(awaits_upload(file, started) for file in checkpoints.rglob("*")):
        time.sleep(0.05)
    return exit_code


def sagemaker_variables(root: Path) -> dict[str, str]:
    """The paths that scripts written for SageMaker's own entry point look up."""
    channels = {f"SM_CHANNEL_{path.name.upper().replace('-', '_')}": path for path in (root / "input/data").iterdir()}
    paths = {**channels, "SM_MODEL_DIR": root / "model", "SM_OUTPUT_DATA_DIR": root / "output/data"}
    return {name: str(path) for name, path in paths.items()}


def awaits_upload(file: Path, written_since: float) -> bool:
    if file.name.endswith((UPLOADED, UPLOADING)) or not file.is_file():
        return False
    marker, written = file.with_name(file.name + UPLOADED), file.stat().st_mtime
    return written >= written_since and not (marker.exists() and marker.stat().st_mtime >= written)


def main() -> None:
    root = Path(__file__).absolute().parents[3]  # This file is in ROOT/input/data/CHANNEL.
    pieces = json.loads((root / "input/config/hyperparameters.json").read_text())
    plan = json.loads("".join(pieces[key] for key in sorted(pieces) if key.startswith("mmt_plan_")))
    supervisor, exit_code = Supervisor(plan["grace_seconds"]), 1
    try:
        exit_code = train(root, plan, supervisor)
    finally:
        # Tells the controller that no line is still on its way.
        supervisor.say(f"[tune-metric]: {json.dumps({EXIT_KEY: exit_code})}".encode())
    sys.exit(exit_code if exit_code >= 0 else 128 - exit_code)


if __name__ == "__main__":
    main()
