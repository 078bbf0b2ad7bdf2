"""One run of the single-tenant benchmark, here or in Syne Tune 0.13's interpreter.

That interpreter is given `-m benchmarks.quality.single_run METHOD SEED DATA HORIZON`, and prints the score.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.harness.archive import decode, encode
from benchmarks.harness.methods.sharing import SharedWorkers
from benchmarks.harness.methods.single_tenant import OUR_SCHEDULERS, PEER_SCHEDULERS
from benchmarks.harness.problems import Pool
from benchmarks.harness.scoring import Score, score
from benchmarks.harness.simulation import simulate
from benchmarks.harness.workloads.yahpo import lcbench_pool

TASKS = 6


def single_pool(seed: int, data: Path, horizon: float) -> Pool:
    """The seeds take turns at the first six tasks of the first LCBench pool."""
    pool = lcbench_pool(0, data)
    return replace(pool, tasks=(pool.tasks[seed % TASKS],), horizon=horizon)


def run_here(method: str, seed: int, pool: Pool) -> Score:
    build = OUR_SCHEDULERS.get(method) or PEER_SCHEDULERS[method].build
    # With one tenant the sharing only seeds the scheduler, and bridges the two versions of `suggest`.
    return score(simulate(pool, SharedWorkers(pool, seed, build, "in_turn")))


def run_in(python: Path, method: str, seed: int, data: Path, horizon: float) -> Score:
    command = [python.absolute(), "-m", "benchmarks.quality.single_run", method, seed, data.absolute(), horizon]
    process = subprocess.run(list(map(str, command)), cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if process.returncode != 0:
        raise RuntimeError(f"{method} failed on seed {seed} in {python}:\n{process.stderr}")
    return decode(process.stdout.splitlines()[-1])


if __name__ == "__main__":
    method, seed, data, horizon = sys.argv[1:]
    print(encode(int(seed), run_here(method, int(seed), single_pool(int(seed), Path(data), float(horizon)))))
