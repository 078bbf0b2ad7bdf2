"""Worker seconds from the times that reports carry."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from syne_tune.constants import ST_TUNER_TIME, ST_WORKER_TIME, ST_WORKER_TIMESTAMP

from mmt_scheduler.launch.plan import number

# Timestamp less elapsed time is constant within a process, to about this many seconds.
SAME_PROCESS_TOLERANCE = 0.02


def _finite(result: Mapping[str, Any], key: str | None) -> float | None:
    value = number(result[key]) if key is not None and key in result else math.nan
    return value if abs(value) < 1e15 else None


def time_of(result: Mapping[str, Any]) -> float | None:
    """Simulators add the tuner's time, and there the worker's timestamp may be from the real clock."""
    time = _finite(result, ST_TUNER_TIME)
    return _finite(result, ST_WORKER_TIMESTAMP) if time is None else time


def time_since_creation(result: Mapping[str, Any], created: float | None) -> float | None:
    """For a pool's first runs, which start before any report has told the time."""
    if ST_TUNER_TIME in result:
        return _finite(result, ST_TUNER_TIME)
    time = time_of(result)
    # A difference of more than a month means that the two come from different clocks.
    return time - created if time is not None and created is not None and 0 <= time - created < 3e6 else None


class Split(NamedTuple):
    seconds: float  # of training
    startup: float | None


class TrialTimer:
    """Follows one trial through its runs."""

    def __init__(self, cost_attr: str | None) -> None:
        self._cost_attr = cost_attr
        self._elapsed = 0.0  # as last reported
        self._origin: float | None = None  # when that count began
        self._pace = 0.0  # seconds per unit of resource

    def split(self, result: Mapping[str, Any], waited: float | None, first: bool, advance: float) -> Split:
        """`waited` is the time since the run's start or last report, and `advance` the resource gained."""
        cost = _finite(result, self._cost_attr)
        elapsed = _finite(result, ST_WORKER_TIME) if cost is None else cost
        if elapsed is None:
            return Split(max(advance if waited is None else waited, 0.0), None)
        time = time_of(result)
        origin = None if time is None else time - elapsed
        restarted = elapsed < self._elapsed or (
            first and not self._counts_on(elapsed, origin, advance, cost is not None)
        )
        seconds = max(elapsed if restarted else elapsed - self._elapsed, 0.0)
        self._elapsed, self._origin = elapsed, origin
        if not first and cost is None and ST_TUNER_TIME in result and waited is not None and seconds < waited / 100:
            seconds = waited  # Syne Tune's simulator runs a script in no time, and then plays its reports back
        self._pace = seconds / advance if advance > 0 else self._pace
        return Split(seconds, max(waited - seconds, 0.0) if (first or restarted) and waited is not None else None)

    def _counts_on(self, elapsed: float, origin: float | None, advance: float, is_cost: bool) -> bool:
        """Whether a run's first report continues the count of the run before."""
        if is_cost:
            # A script may keep its cost in its checkpoint. The reading that fits its pace is the right one.
            expected = self._pace * advance
            return advance > 0 and abs(elapsed - self._elapsed - expected) < abs(elapsed - expected)
        # Syne Tune's LocalBackend delivers, after a resume, what the old process printed before it was killed.
        return origin is not None and self._origin is not None and abs(origin - self._origin) < SAME_PROCESS_TOLERANCE
