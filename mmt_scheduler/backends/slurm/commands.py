"""Slurm's command-line clients."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.backends.local.devices import VISIBLE_DEVICES
from mmt_scheduler.launch.environment import users_environment
from mmt_scheduler.text_files import printable

CLIENTS = ("sbatch", "squeue", "scancel")
TIMEOUT_SECONDS = 60.0
# In any other state a job may still have processes, or get some.
ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_WILL_PASS = re.compile(
    "unable to contact|timed out|connect|temporarily|try again|zero bytes|standby|authentication|munge"
    "|MaxSubmitJob|GrpSubmitJob|partition not available|node not available|I/O error",
    re.IGNORECASE,
)
# What would hide our jobs or change their kind; and what describes the job in which the controller itself may run.
_NOT_PASSED_ON = re.compile(
    rf"SQUEUE_.*|SCANCEL_.*|SBATCH_(WAIT|ARRAY_INX|CLUSTERS|ERROR|REQUEUE)|SLURM_(?!CONF|JWT).*|{VISIBLE_DEVICES}"
)


class Unavailable(Exception):
    """The command may work later, and may even have had its effect."""


class Refused(ValueError):
    pass


class Job(NamedTuple):
    id: str
    state: str
    reason: str


def check_installed() -> None:
    for client in CLIENTS:
        if shutil.which(client) is None:
            raise Refused(f"there is no {client} on PATH; start the pool where jobs can be submitted to Slurm")


def submit(flags: Sequence[str], script: str, log: Path) -> str:
    """Returns the job's id. The script has the flags too, but there SBATCH_ variables would go over them."""
    output = f"--output={str(log).replace('%', '%%')}"  # Slurm reads the whole path as a pattern.
    answer = _run(["sbatch", "--parsable", *flags, output], script, log.parent)
    found = re.search(r"^(\d+)(;\S+)?$", answer, re.MULTILINE)
    if found is None:
        raise Unavailable("sbatch named no job")
    return found[1]


def try_out(flags: Sequence[str], seconds: float) -> None:
    """Raises `Refused` if no such job could ever be submitted."""
    try:
        _run(["sbatch", "--test-only", *flags], "#!/bin/bash\n", seconds=seconds)
    except Refused as refusal:
        if "node configuration is not available" not in str(refusal):  # It says that of nodes that are down, too.
            raise Refused(f"Slurm refuses its jobs: {refusal}") from None
    except Unavailable:
        pass


def jobs(names: Collection[str]) -> dict[str, Job]:
    """By name. Slurm forgets a job some minutes after its end."""
    query = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", f"--name={','.join(names)}"]
    rows = (line.split("|", 3) for line in _run(["squeue", *query, "--format=%j|%i|%T|%r"]).splitlines())
    return {row[0]: Job(*row[1:]) for row in rows if len(row) == 4}


def cancel(job_ids: Collection[str]) -> None:
    _run(["scancel", "--quiet", *job_ids])


def _run(command: list[str], text: str = "", folder: Path | None = None, seconds: float = TIMEOUT_SECONDS) -> str:
    env = {name: value for name, value in users_environment().items() if not _NOT_PASSED_ON.fullmatch(name)}
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            cwd=folder,
            env=env,
            timeout=seconds,
            start_new_session=True,  # Ctrl-C must not leave it unknown whether a job was made.
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"{command[0]} gave no answer in {seconds:g} s") from None
    except OSError as error:
        raise Unavailable(f"{command[0]} could not be run: {error}") from None
    if done.returncode == 0:
        return done.stdout.decode(errors="replace")
    said = printable("; ".join(done.stderr.decode(errors="replace").strip().splitlines()))[:500]
    is_passing = command[0] != "sbatch" or done.returncode < 0 or _WILL_PASS.search(said)
    raise (Unavailable if is_passing else Refused)(said or f"{command[0]} ended with exit code {done.returncode}")
