"""A task's space as the peers get it."""

from dataclasses import replace
from typing import Any

from syne_tune.config_space import Categorical, Ordinal, is_log_space, randint

from benchmarks.harness.problems import Config, Pool, Task


def numbered(pool: Pool) -> Pool:
    """With ordered lists as whole numbers, which every peer can model in order."""
    return replace(pool, tasks=tuple(map(_numbered, pool.tasks)))


def centre_of(task: Task) -> Config:
    """Where every method starts."""
    return {name: _middle(domain) for name, domain in task.config_space.items()}


def _numbered(task: Task) -> Task:
    lists = {name: domain.categories for name, domain in task.config_space.items() if isinstance(domain, Ordinal)}
    space = task.config_space | {name: randint(0, len(values) - 1) for name, values in lists.items()}
    return task.seen_through(space, lambda config: config | {name: lists[name][config[name]] for name in lists})


def _middle(domain: Any) -> Any:
    if isinstance(domain, Categorical):
        return domain.categories[0]
    middle = (domain.lower * domain.upper) ** 0.5 if is_log_space(domain) else (domain.lower + domain.upper) / 2
    return domain.value_type(middle)
