"""The training code of the kills benchmark. It keeps its own record, which owes nothing to the pool's."""

import fcntl
import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

RUNGS = (1, 3, 9)  # A run ends at the next by itself, so no pause has a reason to drop a report.
EPOCH_SECONDS = 0.03
DAEMON_SECONDS = 600


def function(config: dict[str, float], trial: Any) -> None:
    """It takes no care over its checkpoint, and fails if it finds one half written."""
    evidence, checkpoint = begin(trial.id), trial.checkpoint_dir / "epoch"
    if trial.resume_from and checkpoint.read_text() != f"epoch {trial.resume_from}":
        raise ValueError(f"it resumes from {trial.resume_from} with {checkpoint.read_text()!r}")
    for epoch in range(trial.resume_from + 1, RUNGS[-1] + 1):
        checkpoint.write_text("epoch")
        time.sleep(EPOCH_SECONDS)
        checkpoint.write_text(f"epoch {epoch}")
        append(evidence / "results", [trial.id, epoch, config["x"] + 1 / epoch])
        trial.report(epoch=epoch, loss=config["x"] + 1 / epoch)


def begin(trial_id: int) -> Path:
    evidence, controller = Path(os.environ["EVIDENCE"]), os.environ["CONTROLLER"]
    # Both locks are held until this process and its daemon are gone.
    fcntl.flock(os.open(evidence / f"controller-{controller}", os.O_CREAT), fcntl.LOCK_SH)
    try:
        fcntl.flock(os.open(evidence / f"trial-{trial_id}", os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        append(evidence / "clashes", trial_id)
    leave_a_daemon()
    return evidence


def script(options: dict[str, str]) -> None:
    folder = Path(options["--st_checkpoint_dir"])
    trial_id, checkpoint = int(folder.parent.name), folder / "epoch"
    folder.mkdir(exist_ok=True)
    evidence = begin(trial_id)
    done = int(checkpoint.read_text()) if checkpoint.exists() else 0
    for epoch in range(done + 1, min(rung for rung in RUNGS if rung > done) + 1):
        time.sleep(EPOCH_SECONDS)
        loss = float(options["--x"]) + 1 / epoch
        report = {"epoch": epoch, "loss": loss, "st_worker_timestamp": time.time()}
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # The next three happen together or not at all.
        checkpoint.with_suffix(".new").write_text(str(epoch))
        checkpoint.with_suffix(".new").replace(checkpoint)
        append(evidence / "results", [trial_id, epoch, loss])
        print(f"[tune-metric]: {json.dumps(report)}", flush=True)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def leave_a_daemon() -> None:
    """It has neither the run's session nor a parent, and outlasts the benchmark unless it is ended."""
    if os.fork() == 0:
        os.setsid()
        if os.fork() == 0:
            time.sleep(DAEMON_SECONDS)
        os._exit(0)
    os.wait()


def append(path: Path, entry: object) -> None:
    with path.open("a") as file:
        file.write(json.dumps(entry) + "\n")


if __name__ == "__main__":
    script(dict(zip(sys.argv[1::2], sys.argv[2::2], strict=True)))
