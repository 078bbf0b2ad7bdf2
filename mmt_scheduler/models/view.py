"""A study as its searcher and its rule see it: the records, the models, and forecasts made from both."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import NO_TRIAL, Inputs
from mmt_scheduler.models.commons import Neighbourhood
from mmt_scheduler.models.curves import CurveModel
from mmt_scheduler.models.restarts import RestartCosts
from mmt_scheduler.models.runtime import SHORTEST, RuntimeModel
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.space import Config, Space

MAX_LOOKAHEAD_RUNGS = 6
DEFAULT_PROSPECTS = 4


class Forecast(NamedTuple):
    """What running a trial on should bring, if it ran to the rung where that pays best."""

    gain: float  # expected improvement on the tenant's best, in the model's targets
    seconds: float  # worker seconds, start-up included
    rung: int

    @property
    def rate(self) -> float:
        return self.gain / self.seconds


class StudyView:
    def __init__(
        self,
        space: Space,
        ledger: Ledger,
        taken: set[bytes],
        settings: GaussianProcess,
        restarts: RestartCosts,
        neighbourhood: Neighbourhood | None,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.ledger, self.restarts, self.rng = space, ledger, restarts, rng
        self.can_start = True  # whether the tenant may have another trial
        self.memo: dict[str, Any] = {}  # for searchers and rules to keep things in; lost on a restart
        self.prospects = space.sample(
            rng, DEFAULT_PROSPECTS
        )  # the searcher's likely next points; they price a new trial
        self.judged: Trial | None = None  # a running trial whose future is being decided, and so not pending
        self.taken = taken  # the keys of all points tried
        self._settings, self._neighbourhood = settings, neighbourhood
        self._curves: CurveModel | None = None
        self._runtime = RuntimeModel(space.width, ledger)

    @property
    def trials(self) -> Iterable[Trial]:
        return self.ledger.trials.values()

    def is_new(self, config: Config) -> bool:
        return self.space.key(self.space.encode(config)) not in self.taken

    def curves(self, pending_rung: int | None = None) -> CurveModel:
        """The up-to-date model, with running trials pending at a rung, by default the top one."""
        if self._curves is None:
            self._curves = CurveModel(self.space, self.ledger, self._settings, self._neighbourhood, self.rng)
        running = [trial for trial in self.ledger.running.values() if trial is not self.judged]
        self._curves.update(running, self.ledger.top if pending_rung is None else pending_rung)
        return self._curves

    def runtime(self) -> RuntimeModel:
        advice = self._curves and self._curves.advice
        self._runtime.update(advice.runtime_prior if advice else None)
        return self._runtime

    def seconds(self, trials: Sequence[Trial], points: Array) -> Array:
        """Worker seconds to take the trials, and then new ones at the points, to each rung."""
        seconds = self.runtime().seconds(np.vstack([*(trial.point for trial in trials), points]))
        for row, trial in zip(seconds, trials, strict=False):
            if trial.rung >= 0:
                # A trial's own pace says more than the model does.
                row *= trial.training_seconds / np.interp(trial.resource, self.ledger.levels, row)
                row -= trial.training_seconds
            if trial.state is not TrialState.RUNNING:
                row += self.restarts.resume(trial.training_seconds)
        seconds[len(trials) :] += self.restarts.startup
        return np.maximum(seconds, SHORTEST)

    def forecasts(self, trials: Sequence[Trial], points: Array) -> list[Forecast]:
        """A forecast for each trial, and then for a new trial at each point."""
        curves, top = self.curves(), self.ledger.top
        x = np.vstack([*(trial.point for trial in trials), points])
        ids = np.array([trial.id for trial in trials] + [NO_TRIAL] * len(points))
        reached = np.array([min(trial.rung, top - 1) for trial in trials] + [-1] * len(points))
        stride = math.ceil((top + 1) / MAX_LOOKAHEAD_RUNGS)
        rungs = np.arange(top + 1)
        rows, rungs = np.nonzero((rungs > reached[:, None]) & ((top - rungs) % stride == 0))
        log_gains = np.full((len(x), top + 1), -np.inf)
        log_gains[rows, rungs] = curves.log_improvement(Inputs(x[rows], rungs, ids[rows]), curves.best())
        seconds = self.seconds(trials, points)
        chosen = (log_gains - np.log(seconds)).argmax(axis=1).tolist()
        return [
            Forecast(math.exp(max(log_gains[row, rung], -300.0)), float(seconds[row, rung]), rung)
            for row, rung in enumerate(chosen)
        ]
