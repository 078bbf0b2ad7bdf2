"""Runs methods on seeds: in this process, in several, or in Syne Tune 0.13's interpreter.

That interpreter runs this module, which answers each line `[WORKLOAD, METHOD, SEED, DATA]` with a score.
"""

import json
import multiprocessing
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks.harness.archive import decode, encode
from benchmarks.harness.methods import Factory, factory_of, peer_of
from benchmarks.harness.methods.spaces import numbered
from benchmarks.harness.problems import Pool
from benchmarks.harness.scoring import Score, joint_score, score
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


def score_of(pool: Pool, factory: Factory, seed: int) -> Score:
    return joint_score(pool, [score(simulate(part, factory(part, seed), recommending=True)) for part in pool.parts])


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
    return score_of(numbered(pool) if peer_of(run.method) else pool, factory_of(run.method), run.seed)


def _execute_in_old_python(run: Run) -> Score:
    if run.old_python is None:
        raise ValueError(f"old_python=None must be an interpreter with Syne Tune 0.13 to run {run.method}")
    process, data = _old_process(run.old_python), None if run.data is None else str(run.data.absolute())
    assert process.stdin is not None and process.stdout is not None
    print(json.dumps([run.workload, run.method, run.seed, data]), file=process.stdin, flush=True)
    for line in process.stdout:
        if line.startswith("{"):  # Syne Tune prints advice when it is imported.
            return decode(line)
    raise RuntimeError(f"{run.method} failed on seed {run.seed} in {run.old_python}")


@cache
def _old_process(python: Path) -> "subprocess.Popen[str]":
    """It stays, since reading the data takes longer than most runs. It ends with its input."""
    command = [str(python.absolute()), "-m", __name__]  # Not `resolve`: that would leave the virtual environment.
    pipe = subprocess.PIPE
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stdin=pipe, stdout=pipe, text=True)


if __name__ == "__main__":
    for workload, method, seed, data in map(json.loads, sys.stdin):
        with redirect_stdout(sys.stderr):
            result = _execute_here(Run(workload, method, seed, data and Path(data)))
        print(encode(seed, result), flush=True)
