"""Running one method on a task with a cost, and scoring what it found."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_WORKER_TIME
from syne_tune.optimizer.scheduler import TrialSuggestion

from benchmarks.harness.methods.spaces import numbered
from benchmarks.harness.problems import Array, Config, Task
from benchmarks.harness.scoring import TIME_GRID, Score
from benchmarks.harness.simulation import Scheduler, simulate
from benchmarks.harness.workloads.trade_offs import TradeOff

TRIALS = 60

# From the task, a seed, the cost's name and the limit on it.
Build = Callable[[Task, int, str, float | None], Scheduler]


class Findings(NamedTuple):
    """An entry for each report."""

    times: Array
    values: Array  # true, as are the costs
    costs: Array
    taken: Array  # under a limit, the true value of what the tenant would take; NaN while there is nothing
    trials: int
    cpu_seconds: float


def run(problem: TradeOff, build: Build, seed: int, *, is_peer: bool, is_limited: bool) -> Findings:
    """Without learning curves it ends after `TRIALS` trials."""
    task, limit = problem.task, problem.limit if is_limited else None
    pool = numbered(problem.pool) if is_peer else problem.pool
    scheduler = _WithCost(build(pool.tasks[0], seed, problem.cost, limit), problem, is_peer)
    trace = simulate(pool, scheduler, recommending=is_limited)
    best, taken = None, []
    recommended = {time: report for time, report, _ in trace.recommendations}
    for report, cost in zip(trace.reports, scheduler.reported_costs, strict=True):
        if not is_peer:
            best = recommended.get(report.time)
        elif limit is not None and cost <= limit and (best is None or task.sign * (report.value - best.value) < 0):
            best = report
        taken.append(np.nan if best is None else best.true_value)
    true_costs = list(map(problem.true_costs, scheduler.configs))
    rows = [(one.time, one.true_value, true_costs[one.trial_id][one.step - 1]) for one in trace.reports]
    times, values, costs = np.array(rows).reshape(-1, 3).T
    return Findings(times, values, costs, np.array(taken), len(scheduler.configs), trace.cpu_seconds)


def missed_hypervolume(problem: TradeOff, found: Findings) -> Array:
    """After each report, as a share of the true front's. The reference is the worst value of each objective."""
    sign = problem.task.sign
    every = np.column_stack([sign * problem.values.ravel(), np.log(problem.costs.ravel())])
    reference, points = every.max(axis=0), np.column_stack([sign * found.values, np.log(found.costs)])
    areas = [_area(points[: count + 1], reference) for count in range(len(points))]
    return 1 - np.array(areas) / _area(every, reference)


def regret_within_limit(problem: TradeOff, found: Findings) -> Array:
    """After each report, as a share of the gap between the best and the median configuration within the limit."""
    losses = problem.task.sign * problem.values[problem.costs <= problem.limit]
    task = replace(problem.task, best=problem.task.sign * losses.min())
    task = task.relative_to(task.sign * float(np.median(losses)))
    return np.fmin([task.regret(value) for value in found.taken], 1.0)


def score_of(problem: TradeOff, found: Findings, *, is_limited: bool) -> Score:
    """Progress is by worker time with learning curves, and by trials without."""
    regrets = (regret_within_limit if is_limited else missed_hypervolume)(problem, found)
    has_curves = problem.task.resource_attr is not None
    progress = found.times / problem.pool.horizon if has_curves else np.arange(1, len(regrets) + 1) / TRIALS
    curve = np.append(1.0, regrets)[np.searchsorted(progress, TIME_GRID, side="right")]
    mean = float(np.append(1.0, regrets) @ np.diff(progress, prepend=0.0, append=1.0))
    return Score(problem.pool.fingerprint, mean, mean, found.cpu_seconds, curve, found.trials)


def _area(points: Array, reference: Array) -> float:
    """That two-dimensional points dominate."""
    first, second = np.minimum(points[np.argsort(points[:, 0])], reference).T
    return float(np.diff(first, append=reference[0]) @ (reference[1] - np.minimum.accumulate(second)))


class _WithCost:
    """Adds the cost to each report, and ends the search."""

    def __init__(self, scheduler: Scheduler, problem: TradeOff, is_numbered: bool) -> None:
        self._scheduler, self._problem = scheduler, problem
        domains = problem.task.config_space.items() if is_numbered else ()
        self._lists = {name: domain.categories for name, domain in domains if hasattr(domain, "categories")}
        self.configs: list[Config] = []  # by trial, in the problem's own space
        self.reported_costs: list[float] = []

    def suggest(self) -> TrialSuggestion | None:
        is_over = self._problem.task.resource_attr is None and len(self.configs) >= TRIALS
        return None if is_over else self._scheduler.suggest()

    def on_trial_add(self, trial: Trial) -> None:
        self.configs.append(trial.config | {name: values[trial.config[name]] for name, values in self._lists.items()})
        self._scheduler.on_trial_add(trial)

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> str:
        if self._problem.fixed_cost is not None:
            result[self._problem.cost] = self._problem.fixed_cost(self.configs[trial.trial_id])
        self.reported_costs.append(result.get(self._problem.cost, result[ST_WORKER_TIME]))
        return self._scheduler.on_trial_result(trial, result)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scheduler, name)
