"""The runs that have been lent to users' own workers."""

import math
from dataclasses import dataclass, field

from mmt_scheduler.checks import require
from mmt_scheduler.pool.events import Reported, RunEnded, RunStarted, Worker


@dataclass(slots=True)
class Lease:
    """It is remembered after its end, so that a late or repeated request is never taken for the trial's next run."""

    number: int
    trial_id: int
    worker: Worker
    until: int  # a rung
    resume_from: float  # the resource that the trial had reached before
    values: dict[float, float] = field(default_factory=dict)  # by resource, rising
    end: RunEnded | None = None

    def has(self, resource: float | None, value: float) -> bool:
        """Whether a measurement is on record. Raises ValueError if it contradicts one that is."""
        if not self.values:
            return False
        last = next(reversed(self.values))
        known = self.values.get(last if resource is None else resource)
        if known is None:
            rule = f"this lease has a measurement at {last:g}, and they must come in rising order"
            require(resource is not None and resource > last, "resource", resource, rule)
            return False
        is_same = known == value or (math.isnan(known) and math.isnan(value))
        require(is_same, "value", value, f"this lease has reported {known!r} there already")
        return True


class Leases:
    def __init__(self) -> None:
        self.by_number: dict[int, Lease] = {}
        self.by_trial: dict[int, Lease] = {}  # only open ones
        self.by_worker: dict[Worker, Lease] = {}  # only open ones

    def begin(self, event: RunStarted, resume_from: float) -> None:
        if event.worker is not None:
            lease = Lease(len(self.by_number), event.trial_id, event.worker, event.until, resume_from)
            self.by_number[lease.number] = self.by_trial[lease.trial_id] = self.by_worker[lease.worker] = lease

    def record(self, event: Reported) -> None:
        if event.trial_id in self.by_trial:
            self.by_trial[event.trial_id].values[event.resource] = event.value

    def close(self, event: RunEnded) -> None:
        if (lease := self.by_trial.pop(event.trial_id, None)) is not None:
            lease.end = event
            del self.by_worker[lease.worker]
