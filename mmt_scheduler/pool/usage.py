"""The worker time that one tenant has had, and is having."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Run:
    """One stay of a trial on a worker."""

    until: int  # the rung where it is to end
    expected_seconds: float
    started: float | None
    last_heard: float | None
    trained_before: float | None  # training seconds at the resume, until the run makes progress again
    seconds: float = 0.0  # charged so far
    gain: float = 0.0  # on its tenant's best
    repeated_seconds: float = 0.0
    reports: int = 0
    progressed: bool = False
    overdue_after: float = math.inf  # seconds, by which it has run far past its prediction

    def silence(self, now: float | None) -> float:
        return 0.0 if now is None or self.last_heard is None else max(now - self.last_heard, 0.0)


class Usage:
    def __init__(self) -> None:
        self.seconds = 0.0
        self.runs: dict[int, Run] = {}  # by trial
        self.last_turn = -1
        self.head_start = 0.0  # added to the weighted seconds, to put a late joiner level with the others
        self.owed_from = 0.0  # the pool's total worker seconds at which this tenant's guarantee next falls due

    def unreported(self, now: float | None) -> float:
        return sum(run.silence(now) for run in self.runs.values())

    def settle(self, run_seconds: float, share: float, pool_seconds: float) -> None:
        """Count an ended run against a guaranteed share. What a tenant got beyond it earlier is not held against it."""
        if share:
            self.owed_from = min(self.owed_from, pool_seconds + run_seconds / share) + run_seconds / share
