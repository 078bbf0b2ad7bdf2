"""Schedulers for a task with a cost: as a second objective, or under a limit.

Peers are given the cost's logarithm, the scale on which it is scored. Ours gets it as a script would report it.
"""

import math
from typing import Any

import numpy as np
import optuna
from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_WORKER_TIME
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion
from syne_tune.optimizer.schedulers.multiobjective.moasha import MOASHA
from syne_tune.optimizer.schedulers.multiobjective.multiobjective_priority import NonDominatedPriority

from benchmarks.harness.methods import tenant_of
from benchmarks.harness.methods.ask_and_tell import AskAndTell
from benchmarks.harness.methods.optuna_scheduler import distribution_of
from benchmarks.harness.methods.spaces import centre_of
from benchmarks.harness.problems import Array, Config, Task
from benchmarks.harness.simulation import Scheduler
from mmt_scheduler import MultiTenantScheduler

LOSS, LOG_COST = "loss", "log_cost"
# NSGA-II's default of 50 would leave it at random search for most of a run.
SAMPLER_OPTIONS: dict[str, dict[str, Any]] = {"NSGAIISampler": {"population_size": 10}}


def ours(task: Task, seed: int, cost: str, limit: float | None, trials: int | None) -> Scheduler:
    goals = {"metric": [task.metric, cost], "mode": [task.mode, "min"]}
    tenant = tenant_of(task, max_trials=trials, **(goals if limit is None else {"limits": [f"{cost} <= {limit!r}"]}))
    return MultiTenantScheduler([tenant], random_seed=seed)


class OptunaWithCost(AskAndTell):
    """For one result a trial."""

    def __init__(self, task: Task, seed: int, cost: str, limit: float | None, sampler: str) -> None:
        super().__init__(task)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._cost, self._limit = cost, limit
        self._distributions = {name: distribution_of(domain) for name, domain in task.config_space.items()}
        self._study = optuna.create_study(
            directions=["minimize"] * (2 if limit is None else 1),
            sampler=getattr(optuna.samplers, sampler)(seed=seed, **SAMPLER_OPTIONS.get(sampler, {})),
        )
        self._study.enqueue_trial(centre_of(task))

    def ask(self) -> tuple[optuna.Trial, Config]:
        trial = self._study.ask(self._distributions)
        return trial, trial.params

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        handle, (loss, log_cost) = self._handles[trial.trial_id], _minimised(self.task, self._cost, result).values()
        if self._limit is not None:
            handle.set_constraint(LOG_COST, log_cost - math.log(self._limit))
        self._study.tell(handle, [loss, log_cost] if self._limit is None else loss)


class Moasha(MOASHA):
    """It has one direction for all objectives, no first point, and draws from NumPy's global generator."""

    def __init__(self, task: Task, seed: int, cost: str, limit: float | None, *, mended: bool) -> None:
        priority = _Ranks() if mended else NonDominatedPriority()
        super().__init__(task.config_space, [LOSS, LOG_COST], True, task.resource_attr, priority, task.max_resource)
        np.random.seed(seed)  # noqa: NPY002
        self._task, self._cost, self._first = task, cost, [centre_of(task)]

    def suggest(self) -> TrialSuggestion:
        return TrialSuggestion.start_suggestion(self._first.pop()) if self._first else super().suggest()

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> SchedulerDecision:
        return super().on_trial_result(trial, result | _minimised(self._task, self._cost, result))

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        super().on_trial_complete(trial, result | _minimised(self._task, self._cost, result))


class _Ranks(NonDominatedPriority):
    """Syne Tune 0.16's gives the trials in order, and its bracket reads that list as each trial's rank."""

    def priority_unsafe(self, objectives: Array) -> Any:
        return np.argsort(super().priority_unsafe(objectives))


def _minimised(task: Task, cost: str, result: dict[str, Any]) -> dict[str, float]:
    """No peer pauses, so a run's time is its trial's."""
    return {LOSS: task.sign * result[task.metric], LOG_COST: math.log(result.get(cost, result[ST_WORKER_TIME]))}
