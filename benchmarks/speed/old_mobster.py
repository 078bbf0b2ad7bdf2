"""Syne Tune 0.13's MOBSTER at a given size. Its interpreter is given `-m benchmarks.speed.old_mobster OBSERVATIONS`."""

import sys

import numpy as np

from benchmarks.harness.methods.sharing import SharedWorkers
from benchmarks.harness.problems import Task
from benchmarks.harness.simulation import Scheduler, simulate
from benchmarks.speed.meter import Meter, wavy_pool

OBSERVATIONS_PER_TRIAL = 1.48  # 1 + 1/3 + 1/9 + 1/27
TIMED_TRIALS = 4


def seconds_per_trial(observations: int) -> float:
    """It is given random first points to get there, since it would take hours by itself."""
    given = round(observations / OBSERVATIONS_PER_TRIAL)

    def build(task: Task, seed: int) -> Scheduler:
        from syne_tune.optimizer.baselines import MOBSTER

        rows = np.random.default_rng(seed).random((given, len(task.config_space)))
        points = [dict(zip(task.config_space, row, strict=True)) for row in rows.tolist()]
        options = {"type": "promotion", "max_t": task.max_resource, "search_options": {"debug_log": False}}
        return MOBSTER(task.config_space, "loss", "step", points_to_evaluate=points, random_seed=seed, **options)

    pool = wavy_pool(1, 4)
    meter = Meter(SharedWorkers(pool, 0, build, "in_turn"), given + 1 + TIMED_TRIALS)
    simulate(pool, meter)
    return float(meter.per_trial[-TIMED_TRIALS:].mean())


if __name__ == "__main__":
    print(seconds_per_trial(int(sys.argv[1])))
