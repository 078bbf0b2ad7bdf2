"""The workloads by name. Each is one function that draws a pool from a seed and, if it needs one, the data folder."""

from collections.abc import Callable
from pathlib import Path

from benchmarks.harness.problems import Pool
from benchmarks.harness.workloads.hpobench import choices_pool, hpobench_pool
from benchmarks.harness.workloads.mixed import lone_pool, mixed_pool
from benchmarks.harness.workloads.nmt import nmt_pool, slow_pool
from benchmarks.harness.workloads.plateau import plateau_pool
from benchmarks.harness.workloads.synthetic import synthetic_pool
from benchmarks.harness.workloads.yahpo import lcbench_pool, rpart_pool

WORKLOADS: dict[str, Callable[[int, Path | None], Pool]] = {
    "hpobench": hpobench_pool,
    "nmt": nmt_pool,
    "mixed": mixed_pool,
    "lone": lone_pool,
    "slow": slow_pool,
    "choices": choices_pool,
    "lcbench": lcbench_pool,
    "rpart": rpart_pool,
    "synthetic": lambda seed, _data: synthetic_pool(seed),
    "plateau": lambda seed, _data: plateau_pool(seed),
}


def draw_pool(workload: str, seed: int, data: Path | str | None = None) -> Pool:
    if workload not in WORKLOADS:
        raise ValueError(f"workload={workload!r} must be one of {', '.join(WORKLOADS)}")
    return WORKLOADS[workload](seed, None if data is None else Path(data))
