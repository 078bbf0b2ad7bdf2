"""Turns a model of accuracy curves into a task whose best and worst come from a fixed random sample."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from syne_tune.config_space import Categorical, is_log_space

from benchmarks.harness.problems import Config, Curve, Task

# Many configurations at once: an array of values for each hyperparameter.
Columns = Mapping[str, NDArray[Any]]
CurveModel = Callable[[Columns], Curve]

REFERENCE_CONFIGS = 2000


class Reference(NamedTuple):
    """Of the reference configurations: the extremes of accuracy at any step, and the median of their best."""

    best: float
    worst: float
    median: float


def sample_reference(config_space: dict[str, Any], model: CurveModel) -> Reference:
    random_state = np.random.RandomState(0)
    columns = {
        name: np.asarray(domain.sample(size=REFERENCE_CONFIGS, random_state=random_state))
        for name, domain in config_space.items()
    }
    accuracy = model(columns).values
    return Reference(float(accuracy.max()), float(accuracy.min()), float(np.median(accuracy.max(axis=1))))


def accuracy_task(name: str, config_space: dict[str, Any], steps: int, model: CurveModel, reference: Reference) -> Task:
    def curve(config: Config) -> Curve:
        accuracy, seconds = model({key: np.array([config[key]]) for key in config_space})
        return Curve(accuracy[0], seconds[0])

    return Task(name, config_space, "accuracy", "max", "step", steps, curve, reference.best, reference.worst)


def to_unit(domain: Any, values: Any) -> Any:
    """Where the values lie between the domain's ends, on its own scale."""
    if isinstance(domain, Categorical):
        return (values[:, None] == np.array(domain.categories)).argmax(axis=1) / (len(domain) - 1)
    warp = np.log if is_log_space(domain) else np.asarray
    return (warp(values) - warp(domain.lower)) / (warp(domain.upper) - warp(domain.lower))
