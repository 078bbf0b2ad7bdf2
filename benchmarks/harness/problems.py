"""What a benchmark is made of: tasks with known learning curves, and a pool of workers that they share."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Config = dict[str, Any]

TENANT_ATTR = "tenant"


class Curve(NamedTuple):
    """The metric and the cumulative training seconds after each step. The last axis runs over the steps."""

    values: Array
    seconds: Array


@dataclass(frozen=True)
class Task:
    """One tenant's tuning problem. A task without `resource_attr` has curves of one step."""

    name: str
    config_space: dict[str, Any]
    metric: str
    mode: Literal["min", "max"]
    resource_attr: str | None
    max_resource: int
    curve: Callable[[Config], Curve]
    best: float
    worst: float

    def __post_init__(self) -> None:
        if self.mode not in ("min", "max"):
            raise ValueError(f"mode={self.mode!r} must be 'min' or 'max'")
        if self.max_resource < 1:
            raise ValueError(f"max_resource={self.max_resource} must be at least 1")
        if self.regret(self.worst) <= 0:
            raise ValueError(f"best={self.best} must be better than worst={self.worst} in mode {self.mode!r}")

    def regret(self, value: float) -> float:
        """How far `value` falls short of the task's best; beating the best earns nothing."""
        return max(self.best - value if self.mode == "max" else value - self.best, 0.0)


@dataclass(frozen=True)
class Pool:
    """Tasks that share `workers` for `horizon` seconds. Each start or resume first costs `startup_seconds`."""

    tasks: tuple[Task, ...]
    workers: int
    horizon: float
    startup_seconds: float

    def __post_init__(self) -> None:
        names = [task.name for task in self.tasks]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"tasks={names} must be one or more tasks with distinct names")
        if self.workers < 1:
            raise ValueError(f"workers={self.workers} must be at least 1")
        if not 0 < self.horizon < np.inf:
            raise ValueError(f"horizon={self.horizon} must be positive and finite")
        if not self.startup_seconds >= 0:
            raise ValueError(f"startup_seconds={self.startup_seconds} must not be negative")

    @property
    def fingerprint(self) -> str:
        """Tells apart scores that were measured on different draws of tasks or in different settings."""
        settings = [self.workers, float(self.horizon), float(self.startup_seconds), [task.name for task in self.tasks]]
        return f"{zlib.crc32(repr(settings).encode()):08x}"
