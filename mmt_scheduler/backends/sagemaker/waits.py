"""When a job had an instance, which is what AWS bills and what counts as worker time."""

import math
from collections.abc import Mapping
from typing import Any

from mmt_scheduler import clock

ON_AN_INSTANCE = ("Downloading", "DownloadingTrainingImage", "Training", "Uploading")


class Waits:
    """It goes by descriptions, which are asked for seldom, and by the log, which shows sooner that a job runs."""

    def __init__(self, *, is_adopted: bool) -> None:
        self.waiting_since: float | None = 0.0 if is_adopted else clock.now()
        self.busy_since: float | None = None
        self.unheard_since: float | None = None  # for want of credentials

    def has_run_since(self, time: float) -> bool:
        return self.waiting_since is None and self.busy_since is not None and self.busy_since <= time

    def saw_output(self, time: float, started_at: float | None) -> None:
        if self.waiting_since is not None and (self.busy_since is None or time > self.waiting_since):
            self._end_wait(started_at or time)

    def saw_description(self, description: Mapping[str, Any]) -> None:
        stages = description.get("SecondaryStatusTransitions", [])
        began = {stage["Status"]: stage["StartTime"].timestamp() for stage in stages}  # each one's latest
        detail, first = description.get("SecondaryStatus"), description.get("TrainingStartTime")
        lost_at = began.get("Interrupted", clock.now() if detail == "Interrupted" else -math.inf)
        if self.busy_since is None and first is not None:
            self._end_wait(first.timestamp())
        if self.waiting_since is None and lost_at > (self.busy_since or 0.0):
            self.waiting_since = lost_at
        if self.waiting_since is not None and detail in ON_AN_INSTANCE:
            self._end_wait(began.get("Downloading", clock.now()))

    def heard_again(self) -> None:
        """It has been working meanwhile, so that was no wait after all."""
        if self.unheard_since is not None and self.waiting_since is None:
            self.busy_since = max(self.unheard_since, self.busy_since or 0.0)
        self.unheard_since = None

    def _end_wait(self, time: float) -> None:
        self.busy_since, self.waiting_since = max(time, self.waiting_since or time), None
