"""Three jobs with nothing in common. Each one's `curve` yields its validation loss and its model after every step.

Neither tool's workers should pay for the other's imports, so the spaces are plain data.
"""

import importlib
from collections.abc import Callable, Iterator
from typing import Any

STEPS = 27
Config = dict[str, Any]
Curve = Iterator[tuple[float, Any]]
Job = Callable[[Config, Any], Curve]

SPACES: dict[str, dict[str, tuple[Any, ...]]] = {
    "network": {
        "lr": ("loguniform", 1e-5, 1e-1),
        "weight_decay": ("loguniform", 1e-5, 1),
        "dropout": ("uniform", 0, 0.9),
        "channels": ("lograndint", 4, 64),
        "batch_size": ("lograndint", 8, 256),
    },
    "boosting": {
        "eta": ("loguniform", 1e-3, 1),
        "max_depth": ("randint", 1, 10),
        "subsample": ("uniform", 0.2, 1),
        "colsample_bytree": ("uniform", 0.2, 1),
        "min_child_weight": ("loguniform", 1, 100),
        "lambda": ("loguniform", 1e-2, 100),
    },
    "forest": {
        "max_features": ("uniform", 0.03, 1),
        "min_samples_leaf": ("lograndint", 1, 100),
        "max_samples": ("uniform", 0.1, 1),
        "criterion": ("choice", ["gini", "entropy"]),
    },
}


def job(name: str) -> Job:
    return importlib.import_module(f"{__name__}.{name}").curve
