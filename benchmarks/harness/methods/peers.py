"""Other projects' schedulers for one task, with their own defaults. Each imports only when it is built."""

import logging
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

from benchmarks.harness.methods.ask_and_tell import counted
from benchmarks.harness.methods.spaces import centre_of
from benchmarks.harness.problems import Task
from benchmarks.harness.simulation import Scheduler

# Syne Tune 0.16 warns of an argument that it passes to itself, once for every tenant of every run.
logging.getLogger("syne_tune.optimizer.schedulers.searchers.last_value_multi_fidelity_searcher").setLevel(logging.ERROR)


def random_search(task: Task, seed: int) -> Scheduler:
    from syne_tune.optimizer.baselines import RandomSearch

    return RandomSearch(task.config_space, [task.metric], task.mode == "min", seed, [centre_of(task)])


def asha(task: Task, seed: int) -> Scheduler:
    from syne_tune.optimizer.baselines import ASHA

    return ASHA(**_stopping_arguments(task, seed)) if task.resource_attr else random_search(task, seed)


def bohb(task: Task, seed: int) -> Scheduler:
    from syne_tune.optimizer.baselines import BOHB, TPE

    # statsmodels announces a change to its default generator each time a density is fitted.
    warnings.filterwarnings("ignore", "After 0.17", FutureWarning)
    arguments = _stopping_arguments(task, seed)
    if task.resource_attr is None:
        del arguments["time_attr"], arguments["max_t"]
    scheduler = (BOHB if task.resource_attr else TPE)(**arguments)

    def used_densities() -> bool:
        searcher = getattr(scheduler.searcher, "searcher", None) or scheduler.searcher
        return vars(searcher).pop("good_kde", None) is not None

    return _counting(scheduler, used_densities)


def optuna(task: Task, seed: int, sampler: str) -> Scheduler:
    from benchmarks.harness.methods.optuna_scheduler import OptunaScheduler

    return OptunaScheduler(task, seed, sampler)


def flaml(task: Task, seed: int) -> Scheduler:
    from benchmarks.harness.methods.flaml_scheduler import FlamlScheduler

    return FlamlScheduler(task, seed)


def smac(task: Task, seed: int) -> Scheduler:
    from benchmarks.harness.methods.smac_scheduler import SmacScheduler

    return SmacScheduler(task, seed)


def old_asha(task: Task, seed: int) -> Scheduler:
    return _old_hyperband(task, seed, searcher="random")


def old_mobster(task: Task, seed: int) -> Scheduler:
    scheduler = _old_hyperband(task, seed, searcher="bayesopt")
    calls = counted(scheduler.searcher, "_get_config_modelbased")
    return _counting(scheduler, lambda: len(calls) > scheduler.modelled)


def _counting(scheduler: Scheduler, used_model: Callable[[], bool]) -> Scheduler:
    """Gives the scheduler `modelled`. `used_model` is asked after each suggestion."""
    suggest, scheduler.modelled = scheduler.suggest, 0

    @wraps(suggest)
    def counting(**arguments: Any) -> Any:
        suggestion = suggest(**arguments)
        scheduler.modelled += used_model()
        return suggestion

    scheduler.suggest = counting
    return scheduler


def _stopping_arguments(task: Task, seed: int) -> dict[str, Any]:
    return {
        "config_space": task.config_space,
        "metric": task.metric,
        "do_minimize": task.mode == "min",
        "time_attr": task.resource_attr,
        "max_t": task.max_resource,
        "random_seed": seed,
        "points_to_evaluate": [centre_of(task)],
    }


def _old_hyperband(task: Task, seed: int, searcher: str) -> Scheduler:
    """Syne Tune 0.13's `ASHA` and `MOBSTER` are its Hyperband with one searcher or the other."""
    from syne_tune.optimizer.schedulers.fifo import FIFOScheduler
    from syne_tune.optimizer.schedulers.hyperband import HyperbandScheduler

    halving = {"type": "promotion", "resource_attr": task.resource_attr, "max_t": task.max_resource}
    return (HyperbandScheduler if task.resource_attr else FIFOScheduler)(
        task.config_space,
        searcher=searcher,
        search_options={"debug_log": False},
        metric=task.metric,
        mode=task.mode,
        random_seed=seed,
        points_to_evaluate=[centre_of(task)],
        **(halving if task.resource_attr else {}),
    )
