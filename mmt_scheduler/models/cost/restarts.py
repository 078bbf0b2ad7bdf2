"""What it costs a tenant to start a trial, or to take a paused one up again."""

import statistics
from collections import deque


class RestartCosts:
    """`pool` is the same over all tenants, and stands in until this tenant has been measured."""

    def __init__(self, pool: "RestartCosts | None" = None) -> None:
        self._pool = pool
        self._startups: deque[float] = deque(maxlen=9)
        self._startup = 0.0
        self._trained_before_resumes = self._repeated = 0.0

    def saw_startup(self, seconds: float) -> None:
        # A median, since a run is seen to start early whenever the clock was last read a while before.
        self._startups.append(seconds)
        self._startup = statistics.median_low(self._startups)
        if self._pool is not None:
            self._pool.saw_startup(seconds)

    def saw_resume(self, training_seconds: float, repeated_seconds: float) -> None:
        self._trained_before_resumes += training_seconds
        self._repeated += repeated_seconds

    @property
    def startup(self) -> float:
        return self._startup if self._startups or self._pool is None else self._pool.startup

    def resume(self, training_seconds: float) -> float:
        """Seconds until a trial that has trained so long makes progress again. Without checkpoints it repeats all."""
        repeated_share = self._repeated / self._trained_before_resumes if self._trained_before_resumes else 0.0
        return self.startup + min(repeated_share, 1.0) * training_seconds
