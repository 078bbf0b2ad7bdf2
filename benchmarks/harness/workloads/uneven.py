"""Tasks with one result a trial, whose run times differ between configurations."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness.problems import Config, Curve, Task
from benchmarks.harness.workloads.functions import shifted
from benchmarks.harness.workloads.yahpo import rpart_pool

DIMENSIONS = 4


def uneven_task(seed: int) -> Task:
    """Branin's function. Run times have a trend of up to 100x, a slow patch, and a scatter that cannot be learned."""
    task = shifted("branin", DIMENSIONS, seed).task(f"uneven-{seed}")
    random_state = np.random.RandomState(seed)
    slopes = 2 * random_state.dirichlet(np.ones(DIMENSIONS)) * random_state.choice([-1, 1], DIMENSIONS)
    patch, frequencies = random_state.uniform(size=DIMENSIONS), random_state.uniform(1e4, 1e5, DIMENSIONS)

    def curve(config: Config) -> Curve:
        point = np.array([config[name] for name in task.config_space])
        decades = (point - 0.5) @ slopes + 0.5 * np.exp(-4 * ((point - patch) ** 2).sum())
        return Curve(task.curve(config).values, np.array([60 * 10 ** (decades + 0.05 * np.sin(point @ frequencies))]))

    return replace(task, curve=curve)


def full_size_rpart_task(seed: int, data: Path | None) -> Task:
    task = rpart_pool(seed, data).tasks[0]

    def curve(config: Config) -> Curve:
        values, seconds = task.curve(config)
        return Curve(values[-1:], seconds[-1:])

    return replace(task, resource_attr=None, max_resource=1, curve=curve)
