"""What a benchmark is made of: tasks with known learning curves, and a pool of workers that they share."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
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
    """One tenant's tuning problem. A task without `resource_attr` has curves of one step, and any may end early.

    `curve` is the truth. A noisy task reports `draw` instead, given how often the configuration has run before.
    """

    name: str
    config_space: dict[str, Any]
    metric: str
    mode: Literal["min", "max"]
    resource_attr: str | None
    max_resource: int
    curve: Callable[[Config], Curve]
    best: float
    worst: float  # Anything worse, or no result at all, counts as this.
    unit: float = 1.0  # Of regret.
    draw: Callable[[Config, int], Curve] | None = None

    def __post_init__(self) -> None:
        if self.mode not in ("min", "max"):
            raise ValueError(f"mode={self.mode!r} must be 'min' or 'max'")
        if self.max_resource < 1:
            raise ValueError(f"max_resource={self.max_resource} must be at least 1")
        if self.regret(self.worst) <= 0:
            raise ValueError(f"best={self.best} must be better than worst={self.worst} in mode {self.mode!r}")

    def regret(self, value: float) -> float:
        """How far `value` falls short of the task's best; beating the best earns nothing."""
        return max(self.sign * (value - self.best), 0.0) / self.unit

    @property
    def sign(self) -> int:
        """Turns the metric into a loss."""
        return 1 if self.mode == "min" else -1

    def relative_to(self, median: float) -> "Task":
        """With regret as a share of the gap between the best and the median configuration, and at most 1."""
        return replace(self, worst=median, unit=abs(median - self.best))

    def seen_through(self, config_space: dict[str, Any], translate: Callable[[Config], Config]) -> "Task":
        """The same problem under another space, whose configurations `translate` turns into this one's."""
        curve, draw = self.curve, self.draw
        return replace(
            self,
            config_space=config_space,
            curve=lambda config: curve(translate(config)),
            draw=None if draw is None else lambda config, repeat: draw(translate(config), repeat),
        )


@dataclass(frozen=True)
class Pool:
    """Tasks that share `workers` for `horizon` seconds. Each start or resume first costs `startup_seconds`."""

    tasks: tuple[Task, ...]
    workers: int
    horizon: float
    startup_seconds: float
    apart: bool = False  # Each task is tuned alone, on all the workers.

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
    def parts(self) -> list["Pool"]:
        """What is simulated at once."""
        return [replace(self, tasks=(task,), apart=False) for task in self.tasks] if self.apart else [self]

    @property
    def fingerprint(self) -> str:
        """Tells apart scores that were measured on different draws of tasks or in different settings."""
        settings = [self.workers, float(self.horizon), float(self.startup_seconds), [task.name for task in self.tasks]]
        return f"{zlib.crc32(repr(settings).encode()):08x}"
