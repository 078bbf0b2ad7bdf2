"""Other projects' schedulers for one task, with their own defaults. Each imports only when it is built."""

import logging
import warnings
from typing import Any

from benchmarks.harness.problems import Task
from benchmarks.harness.simulation import Scheduler

# Syne Tune 0.16 warns of an argument that it passes to itself, once for every tenant of every run.
logging.getLogger("syne_tune.optimizer.schedulers.searchers.last_value_multi_fidelity_searcher").setLevel(logging.ERROR)


def asha(task: Task, seed: int) -> Scheduler:
    from syne_tune.optimizer.baselines import ASHA

    return ASHA(**_stopping_arguments(task, seed))


def bohb(task: Task, seed: int) -> Scheduler:
    from syne_tune.optimizer.baselines import BOHB

    # statsmodels announces a change to its default generator each time BOHB fits a density.
    warnings.filterwarnings("ignore", "After 0.17", FutureWarning)
    return BOHB(**_stopping_arguments(task, seed))


def optuna_tpe(task: Task, seed: int) -> Scheduler:
    from benchmarks.harness.methods.optuna_scheduler import OptunaScheduler

    return OptunaScheduler(task, seed)


def old_asha(task: Task, seed: int) -> Scheduler:
    return _old_hyperband(task, seed, searcher="random")


def old_mobster(task: Task, seed: int) -> Scheduler:
    return _old_hyperband(task, seed, searcher="bayesopt")


def _stopping_arguments(task: Task, seed: int) -> dict[str, Any]:
    return {
        "config_space": task.config_space,
        "metric": task.metric,
        "do_minimize": task.mode == "min",
        "time_attr": task.resource_attr,
        "max_t": task.max_resource,
        "random_seed": seed,
    }


def _old_hyperband(task: Task, seed: int, searcher: str) -> Scheduler:
    """Syne Tune 0.13's `ASHA` and `MOBSTER` are this class with one searcher or the other."""
    from syne_tune.optimizer.schedulers.hyperband import HyperbandScheduler

    return HyperbandScheduler(
        task.config_space,
        searcher=searcher,
        search_options={"debug_log": False},
        type="promotion",
        metric=task.metric,
        mode=task.mode,
        resource_attr=task.resource_attr,
        max_t=task.max_resource,
        random_seed=seed,
    )
