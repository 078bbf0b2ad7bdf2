"""One task from each family, so that no two share a hyperparameter or a metric."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness.problems import Curve, Pool, Task
from benchmarks.harness.workloads import hpobench, nmt
from benchmarks.harness.workloads.lcdb import lcdb_task
from benchmarks.harness.workloads.yahpo import lcbench_tasks, rpart_tasks

TRIAL_SECONDS = (20, 180)
TIMED_CONFIGS = 31


def _pick(names: Sequence[str], seed: int) -> str:
    return names[seed % len(names)]


FAMILIES: dict[str, Callable[[int, Path | None], Task]] = {
    "hpobench": lambda seed, data: hpobench.ordered_task(_pick(hpobench.DATA_SETS, seed), seed, data),
    "choices": lambda seed, data: hpobench.unordered_task(_pick(hpobench.DATA_SETS, seed + 3), seed, data),
    "nmt": lambda seed, data: nmt.perplexity_task(_pick(nmt.CORPORA, seed), data),
    "bleu": lambda seed, data: nmt.bleu_task(_pick(nmt.CORPORA, seed + 3), data),
    "slow": lambda seed, data: nmt.slow_task(_pick(nmt.LARGE_CORPORA, seed), seed, data),
    "lcbench": lambda seed, data: next(lcbench_tasks(seed, data, 1, relative=True)),
    "rpart": lambda seed, data: next(rpart_tasks(seed, data, 1, relative=True)),
    "lcdb": lcdb_task,
}


def mixed_pool(seed: int, data: Path | None) -> Pool:
    random_state, tasks = np.random.RandomState(seed), []
    for family, task_of in FAMILIES.items():
        seconds = float(np.exp(random_state.uniform(*np.log(TRIAL_SECONDS))))
        tasks.append(_renamed(_rescaled(task_of(seed, data), seconds), family))
    return Pool(tuple(tasks[index] for index in random_state.permutation(len(tasks))), 4, 3000, startup_seconds=2)


def lone_pool(seed: int, data: Path | None) -> Pool:
    return replace(mixed_pool(seed, data), workers=2, horizon=750, apart=True)


def _rescaled(task: Task, typical_seconds: float) -> Task:
    """So that the median trial takes that long."""
    random_state, domains = np.random.RandomState(0), task.config_space.items()
    configs = [{key: one.sample(random_state=random_state) for key, one in domains} for _ in range(TIMED_CONFIGS)]
    factor = typical_seconds / np.median([task.curve(config).seconds[-1] for config in configs])

    def stretched(curve: Curve) -> Curve:
        return Curve(curve.values, curve.seconds * factor)

    curve, draw = task.curve, task.draw
    return replace(
        task,
        curve=lambda config: stretched(curve(config)),
        draw=None if draw is None else lambda config, repeat: stretched(draw(config, repeat)),
    )


def _renamed(task: Task, family: str) -> Task:
    space = {f"{family}_{key}": domain for key, domain in task.config_space.items()}
    seen = task.seen_through(space, lambda config: {key: config[f"{family}_{key}"] for key in task.config_space})
    return replace(seen, name=f"{family}/{task.name}", metric=f"{family}_{task.metric}")
