"""The time that a pool takes to get its mean regret down to a level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_TUNER_TIME
from syne_tune.optimizer.scheduler import TrialSuggestion

from benchmarks.harness.problems import TENANT_ATTR, Array, Pool
from benchmarks.harness.scoring import Estimate, bootstrap
from benchmarks.harness.simulation import Scheduler, simulate

LEVEL = 0.01


class Descent(NamedTuple):
    """Mean regret as a step function: the times from which each value holds, and the values."""

    times: Array
    regret: Array

    def time_to(self, level: float = LEVEL) -> float:
        return float(self.times[self.regret <= level].min(initial=np.inf))


def descend(pool: Pool, scheduler: Scheduler, until: float = 0.0) -> Descent:
    """Simulates the pool, starting nothing more once mean regret is down to `until`."""
    watched = _Watched(pool, scheduler, until)
    simulate(pool, watched)
    return Descent(*np.array(watched.steps).T)


class MeanDescent:
    """The curve averaged over seeds, or over any resample of them."""

    def __init__(self, runs: Sequence[Descent]) -> None:
        times = np.concatenate([run.times[1:] for run in runs])
        order = np.argsort(times)
        self._times = np.append(0.0, times[order])
        self._drops = np.concatenate([np.diff(run.regret) for run in runs])[order]
        self._owners = np.repeat(np.arange(len(runs)), [len(run.times) - 1 for run in runs])[order]
        self._starts = np.array([run.regret[0] for run in runs])

    def time_to_level(self, rows: Any = slice(None)) -> float:
        chosen = np.arange(len(self._starts))[rows]
        weights = np.bincount(chosen, minlength=len(self._starts)) / len(chosen)
        regret = np.append(weights @ self._starts, weights[self._owners] * self._drops).cumsum()
        return Descent(self._times, regret).time_to()


def sooner_on_average(ours: Sequence[Descent], peer: Sequence[Descent]) -> Estimate:
    """The ratio of the times at which the seed-averaged curves reach the level, resampled in pairs."""
    mine, theirs = MeanDescent(ours), MeanDescent(peer)
    return bootstrap(lambda rows: theirs.time_to_level(rows) / mine.time_to_level(rows), len(ours))


def sooner_per_seed(ours: Sequence[Descent], peer: Sequence[Descent]) -> Estimate:
    """The geometric mean of each seed's own ratio."""
    logs = np.log([theirs.time_to() / mine.time_to() for mine, theirs in zip(ours, peer, strict=True)])
    return bootstrap(lambda rows: float(np.exp(logs[rows].mean())), len(logs))


class _Watched:
    def __init__(self, pool: Pool, scheduler: Scheduler, until: float) -> None:
        self._scheduler, self._until = scheduler, until
        self._tasks = {task.name: task for task in pool.tasks}
        self._regrets = {task.name: task.regret(task.worst) for task in pool.tasks}
        self.steps = [(0.0, self._mean())]

    def suggest(self) -> TrialSuggestion | None:
        return None if self.steps[-1][1] <= self._until else self._scheduler.suggest()

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> str:
        task = self._tasks[trial.config[TENANT_ATTR]]
        if (regret := task.regret(result[task.metric])) < self._regrets[task.name]:
            self._regrets[task.name] = regret
            self.steps.append((result[ST_TUNER_TIME], self._mean()))
        return self._scheduler.on_trial_result(trial, result)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scheduler, name)

    def _mean(self) -> float:
        return sum(self._regrets.values()) / len(self._regrets)
