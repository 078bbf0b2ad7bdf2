"""Which of a ledger's reports a learning-curve model gets to see."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from mmt_scheduler.records import Ledger, Observation, Trial

MAX_LEVELS_BETWEEN_RUNGS = 60


class ReportSelector:
    """`levels` has the rungs first, so that a rung's index is a level's too, and then any levels between them."""

    def __init__(self, ledger: Ledger, data: str) -> None:
        self._ledger, self._data = ledger, data
        self._between: list[float] = []
        if data != "rungs":
            top = ledger.levels[-1]
            even = np.linspace(0, top, MAX_LEVELS_BETWEEN_RUNGS + 1)
            self._between = sorted({*(np.ceil(even) if top % 1 == 0 else even).tolist()} - {0, *ledger.levels})
        self.levels = np.array([*ledger.levels, *self._between], float)
        self._read = 0
        self._fed_up_to: dict[int, float] = {}  # by trial

    def new(self) -> list[Observation]:
        """What has come since the last call, and will stay."""
        at_rungs = self._ledger.observations[self._read :]
        self._read += len(at_rungs)
        if self._data != "all":
            return at_rungs
        trials = dict.fromkeys([*(seen.trial for seen in at_rungs), *self._ledger.running.values()])
        return [seen for trial in trials for seen in self._unfed(trial)] + at_rungs

    def latest(self) -> list[Observation]:
        """Running trials' last reports, which hold only until their next."""
        if self._data != "rungs_and_last":
            return []
        running = (trial for trial in self._ledger.running.values() if trial.resources and not trial.at_rung)
        levels = ((trial, bisect_right(self._between, trial.resource) - 1) for trial in running)
        return [seen for trial, index in levels if index >= 0 for seen in self._observed(trial, index)]

    def _unfed(self, trial: Trial) -> list[Observation]:
        first = bisect_right(self._between, self._fed_up_to.get(trial.id, 0.0))
        self._fed_up_to[trial.id] = trial.resource
        indices = range(first, bisect_right(self._between, trial.resource))
        # Of several levels that one report passes, it stands for the last.
        by_report = {bisect_left(trial.resources, self._between[index]): index for index in indices}
        return [seen for index in by_report.values() for seen in self._observed(trial, index)]

    def _observed(self, trial: Trial, index: int) -> list[Observation]:
        report = bisect_left(trial.resources, self._between[index])
        loss = min(trial.losses[: report + 1])
        if trial.resources[report] in self._ledger.levels or math.isinf(loss):
            return []
        return [Observation(trial, len(self._ledger.levels) + index, loss, math.nan)]
