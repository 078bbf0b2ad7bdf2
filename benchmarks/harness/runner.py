"""Runs methods on seeds: in this process, in several, or in Syne Tune 0.13's interpreter.

That interpreter is given `-m benchmarks.harness.runner WORKLOAD METHOD SEED [DATA]`, and prints the score.
"""

import multiprocessing
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness.archive import decode, encode
from benchmarks.harness.methods import factory_of, peer_of
from benchmarks.harness.scoring import Score, score
from benchmarks.harness.simulation import simulate
from benchmarks.harness.workloads import draw_pool


@dataclass(frozen=True)
class Run:
    workload: str
    method: str
    seed: int
    data: Path | None = None
    old_python: Path | None = None


def check_old_python(old_python: Path) -> None:
    probe = "from importlib.metadata import version; print(version('syne-tune'))"
    try:
        version = subprocess.run([old_python.absolute(), "-c", probe], capture_output=True, text=True).stdout.strip()
    except OSError as error:
        raise ValueError(f"old_python={str(old_python)!r} must be a Python interpreter: {error}") from error
    if not version.startswith("0.13."):
        raise ValueError(f"old_python={str(old_python)!r} must have Syne Tune 0.13, but has {version or 'none'}")


def execute(run: Run) -> Score:
    peer = peer_of(run.method)
    return _execute_in_old_python(run) if peer and peer.needs_old_syne_tune else _execute_here(run)


def execute_all(runs: Sequence[Run], jobs: int = 1) -> Iterator[tuple[Run, Score]]:
    """Yields each run with its score as soon as it is done."""
    if jobs == 1:
        yield from map(_paired_with_score, runs)
        return
    # Forking is unsafe once onnxruntime or the progress bar has started threads.
    with multiprocessing.get_context("spawn").Pool(jobs) as processes:
        yield from processes.imap_unordered(_paired_with_score, runs)


def _paired_with_score(run: Run) -> tuple[Run, Score]:
    return run, execute(run)


def _execute_here(run: Run) -> Score:
    pool = draw_pool(run.workload, run.seed, run.data)
    return score(simulate(pool, factory_of(run.method)(pool, run.seed)))


def _execute_in_old_python(run: Run) -> Score:
    if run.old_python is None:
        raise ValueError(f"old_python=None must be an interpreter with Syne Tune 0.13 to run {run.method}")
    # Not `resolve`: following the link would leave the virtual environment.
    command = [
        str(run.old_python.absolute()),
        "-m",
        "benchmarks.harness.runner",
        run.workload,
        run.method,
        str(run.seed),
    ]
    if run.data is not None:
        command.append(str(run.data.absolute()))
    process = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    if process.returncode != 0:
        raise RuntimeError(f"{run.method} failed on seed {run.seed} in {run.old_python}:\n{process.stderr}")
    return decode(process.stdout.splitlines()[-1])  # Syne Tune prints advice when it is imported.


if __name__ == "__main__":
    workload, method, seed, *data = sys.argv[1:]
    print(encode(int(seed), _execute_here(Run(workload, method, int(seed), Path(data[0]) if data else None))))
