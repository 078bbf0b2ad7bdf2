"""Keeping the best step's checkpoint of an unchanged Syne Tune script, by having its `Reporter` wait for the copy."""

from __future__ import annotations

import atexit
import math
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.launch.plan import Plan, number
from mmt_scheduler.launch.training.steps import Steps
from mmt_scheduler.launch.training.trial import current_trial


def keep_best_checkpoint(plan: Plan) -> None:
    """For a script that imports Syne Tune at its top. Any other's folder is handed over as it ends up."""
    reporter = getattr(sys.modules.get("syne_tune.report"), "Reporter", None)
    if reporter is None or plan.metric is None or plan.resource_attr is None:
        return
    keeper, report = _Keeper(plan), reporter.__call__

    def copy_and_report(self: object, **values: Any) -> None:
        if not current_trial.cache_info().currsize:  # A callback keeps the copies itself.
            with suppress(OSError):  # The script did not ask for a copy, so it does not fail for lack of one.
                keeper.record(values)
        report(self, **values)

    reporter.__call__ = copy_and_report


class _Keeper:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._pid = plan, os.getpid()
        self._steps = Steps(Path(plan.checkpoint_dir), Path(plan.steps_dir))
        self._step = -math.inf
        if self._steps.best is not None and self._steps.last is None:
            self._steps.begin(resumable=False)

    def record(self, values: dict[str, Any]) -> None:
        plan, step = self._plan, self._plan.step_of(values, self._step)
        if step is None or step <= 0 or os.getpid() != self._pid:
            return
        is_first, is_past_end = self._step == -math.inf, plan.is_past_end(step, self._step)
        self._step = step
        if is_first:
            atexit.register(self._close)
        # A script that has saved nothing by its first report may save after each, and a copy would be a step behind.
        saves_first = self._steps.best is not None or (is_first and not plan.reached and not self._steps.is_empty())
        if saves_first and not is_past_end:
            self._steps.record(step, plan.sign * number(values[plan.metric or ""]), None)

    def _close(self) -> None:
        if os.getpid() == self._pid and not current_trial.cache_info().currsize:
            with suppress(OSError):
                self._steps.close(undo=False, last_step=self._step)
