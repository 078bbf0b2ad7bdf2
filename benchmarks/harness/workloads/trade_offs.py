"""Tasks with a cost beside their metric. Each seed takes one task of a family, in rotation."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness.problems import Array, Config, Curve, Pool, Task
from benchmarks.harness.workloads import hpobench, nmt

SECONDS = "worker_seconds"
NO_DEADLINE = 1e9
WITHIN_LIMIT = 0.2  # of the configurations
WHOLE_RUNS = 5  # for each worker, of a median configuration


@dataclass(frozen=True)
class TradeOff:
    """`values` and `costs` are of all n configurations, each at its best step: (n, 1)."""

    pool: Pool  # of one task
    cost: str
    values: Array
    costs: Array
    fixed_cost: Callable[[Config], float] | None = None  # None if the cost is the training time so far

    @property
    def task(self) -> Task:
        return self.pool.tasks[0]

    @property
    def limit(self) -> float:
        return float(np.quantile(self.costs[:, -1], WITHIN_LIMIT))

    def true_costs(self, config: Config) -> Array:
        """After each step."""
        seconds = self.task.curve(config).seconds
        return seconds if self.fixed_cost is None else np.full(len(seconds), self.fixed_cost(config))


def nmt_systems(seed: int, data: Path | None) -> TradeOff:
    """BLEU against decoding time."""
    corpus = nmt.CORPORA[seed % len(nmt.CORPORA)]
    bleu, decoding = nmt.bleu_task(corpus, data), nmt.decoding_task(corpus, data)
    values, costs = (np.array([task.curve(config).values for config in _grid(bleu)]) for task in (bleu, decoding))
    return TradeOff(_in_turn(bleu), decoding.metric, values, costs, lambda config: decoding.curve(config).values[0])


def hpobench_networks(seed: int, data: Path | None) -> TradeOff:
    """Accuracy against training time."""
    task = hpobench.ordered_task(hpobench.DATA_SETS[seed % len(hpobench.DATA_SETS)], seed, data)
    accuracy, seconds = hpobench.all_means(task, data)
    return TradeOff(_in_turn(task), SECONDS, accuracy[:, None], seconds[:, None])


def nmt_curves(seed: int, data: Path | None) -> TradeOff:
    """Perplexity against the number of weights, which sets the length of a step."""
    task = nmt.perplexity_task(nmt.CORPORA[seed % len(nmt.CORPORA)], data)
    curves = [task.curve(config) for config in _grid(task)]
    values, sizes = np.array([[curve.values.min(), curve.seconds[0]] for curve in curves]).T[..., None]
    return TradeOff(_side_by_side(task, curves), "weights", values, sizes, lambda config: task.curve(config).seconds[0])


def _grid(task: Task) -> list[Config]:
    cells = itertools.product(*(domain.categories for domain in task.config_space.values()))
    return [dict(zip(task.config_space, cell, strict=True)) for cell in cells]


def _in_turn(task: Task) -> Pool:
    return Pool((task,), workers=1, horizon=NO_DEADLINE, startup_seconds=0)


def _side_by_side(task: Task, curves: list[Curve]) -> Pool:
    whole_run = float(np.median([curve.seconds[-1] for curve in curves]))
    return Pool((task,), workers=4, horizon=round(WHOLE_RUNS * whole_run), startup_seconds=2)
