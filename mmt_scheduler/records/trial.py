"""One configuration and its learning curve."""

import math
from array import array
from bisect import bisect_left
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any

import numpy as np

from mmt_scheduler.arrays import Array

# The zigzag of pure noise is about half its deviation, and the lowest of a few dozen reports lies two of those down.
ZIGZAGS_OF_LUCK = 5.0


class TrialState(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    REQUEUED = "requeued"  # its run was cut off through no fault of its own, and it goes first
    COMPLETED = "completed"
    STOPPED = "stopped"
    FAILED = "failed"


def _numbers() -> "array[float]":
    return array("d")


@dataclass(slots=True, eq=False)
class Trial:
    id: int
    config: dict[str, Any]
    point: Array
    bracket: int = 0  # the first rung at which it is judged
    state: TrialState = TrialState.RUNNING
    reason: str = ""

    # The curve, with one entry for each resource level reported. A value that is not finite is an infinite loss.
    resources: "array[float]" = field(default_factory=_numbers)
    losses: "array[float]" = field(default_factory=_numbers)
    seconds: "array[float]" = field(default_factory=_numbers)  # training time so far, without start-ups or repeats
    times: "array[float]" = field(default_factory=_numbers)  # by the pool's clock; NaN where there was none

    best_loss: float = math.inf
    best_resource: float = 0.0
    rung: int = -1  # the highest that it has reached
    rung_loss: float = math.inf  # what it reported there
    at_rung: bool = False  # whether its latest report is the one that reached that rung
    worker_seconds: float = 0.0
    lost_runs: int = 0
    is_forgiven: bool = False  # Its failure was its code's, and says nothing of its configuration.

    def start_over(self) -> None:
        """Empty the curve, and all that follows from it."""
        self.state = TrialState.RUNNING
        self.resources, self.losses, self.seconds, self.times = _numbers(), _numbers(), _numbers(), _numbers()
        self.best_loss, self.best_resource = math.inf, 0.0
        self.rung, self.rung_loss, self.at_rung = -1, math.inf, False

    @property
    def steady_loss(self) -> float:
        """Its best loss without the luck of having picked the lowest of many noisy reports.

        That is the mean of the reports around the best, as far as their zigzag explains the difference.
        """
        if len(self.losses) < 4 or math.isinf(self.best_loss):
            return self.best_loss
        at = bisect_left(self.resources, self.best_resource)
        around = self.losses[max(at - 8, 0) : at + 9]
        changes = [later - loss for loss, later in pairwise(around) if max(loss, later) < math.inf]
        zigzag = sum(min(abs(one), abs(other)) for one, other in pairwise(changes) if (one < 0) != (other < 0))
        near = self.losses[max(at - 3, 0) : at + 4]
        return min(max(sum(near) / len(near), self.best_loss), self.best_loss + ZIGZAGS_OF_LUCK * zigzag / len(around))

    @property
    def recent_fall(self) -> float | None:
        """Of its best loss, over the last third of its curve. None while it has a single report."""
        if len(self.losses) < 2:
            return None
        since = self.resource * 2 / 3
        after = min(max(bisect_left(self.resources, since), 1), len(self.losses) - 1)
        earlier = min(self.losses[:after])
        then = np.interp(since, self.resources[after - 1 : after + 1], [earlier, min(earlier, self.losses[after])])
        return max(float(then) - self.best_loss, 0.0) if earlier < math.inf else 0.0

    @property
    def resource(self) -> float:
        return self.resources[-1] if self.resources else 0.0

    @property
    def training_seconds(self) -> float:
        return self.seconds[-1] if self.seconds else 0.0

    @property
    def is_over(self) -> bool:
        return self.state in (TrialState.COMPLETED, TrialState.STOPPED, TrialState.FAILED)
