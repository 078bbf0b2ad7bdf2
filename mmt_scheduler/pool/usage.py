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
    other_reports: int = 0  # those without a result
    is_told_one_more: bool = False  # than its rung, for a script that counts from 0
    idle_since: float | None = None  # It waits for a machine or for the controller, which is billed to nobody.
    progressed: bool = False
    overdue_after: float = math.inf  # seconds, by which it has run far past its prediction

    def silence(self, now: float | None) -> float:
        if now is None or self.last_heard is None:
            return 0.0
        return max((now if self.idle_since is None else min(now, self.idle_since)) - self.last_heard, 0.0)

    def set_idle(self, since: float | None, now: float, busy_since: float | None = None) -> None:
        """`busy_since` is when a wait ended, if that is known more exactly than by looking now and then."""
        if self.idle_since is not None and self.last_heard is not None:
            if busy_since is not None and busy_since >= self.idle_since:
                self.last_heard = min(busy_since, now) - self.silence(now)
            elif since is None:
                self.last_heard = now - self.silence(now)
        self.idle_since = since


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
