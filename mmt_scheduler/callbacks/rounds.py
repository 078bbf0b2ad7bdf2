"""What the callbacks of the boosting libraries share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from mmt_scheduler.launch.training.trial import current_plan, current_trial

MAX_REPORTS = 100  # besides those at rungs: each saves the whole model, which takes longer than a round


class Rounds:
    def __init__(self, file_name: str) -> None:
        trial = current_trial()
        self._file = None if trial is None else str(trial.checkpoint_dir / file_name)
        self._reported = 0 if trial is None else trial.resume_from
        self.resume_file = self._file if self._reported else None

    def after(
        self, count: int, scores: Iterable[tuple[str, str, float]], save: Callable[[str], Any], *, is_last: bool
    ) -> bool:
        """Takes each data set's metrics after `count` rounds. Returns whether the run has reached its end."""
        trial, plan = current_trial(), current_plan()
        if trial is None or plan is None or self._file is None:
            return False
        is_at_rung = any(count - 1 < rung <= count for rung in plan.rungs or ())
        is_due = count % math.ceil((plan.end or 1) / MAX_REPORTS) == 0 and plan.resource_attr is not None
        if count != self._reported and (is_last or is_at_rung or is_due or plan.is_end(count)):
            values: dict[str, float] = {}
            for data, metric, value in scores:  # The metric's plain name stands for the last data set.
                values.update({f"{data}-{metric}": value, metric: value})
            self._reported = count
            save(self._file)
            trial.report({**values, plan.resource_attr or "round": count})
        return plan.is_end(count)
