"""A study as its searcher and its rule see it: the records, the models, and forecasts made from both."""

import heapq
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import NO_TRIAL, Inputs
from mmt_scheduler.models.cost.memory import MemoryModel
from mmt_scheduler.models.cost.restarts import RestartCosts
from mmt_scheduler.models.cost.runtime import SHORTEST, RuntimeModel
from mmt_scheduler.models.curves.forecast import Forecast, Gain, best_plans, improvement
from mmt_scheduler.models.curves.model import CurveModel, Subject
from mmt_scheduler.models.curves.observations import inputs_of
from mmt_scheduler.models.repeats import Repeats
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.trade_offs import TradeOffModel
from mmt_scheduler.models.transfer.finite import FiniteModel
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.models.transfer.stacked_model import StackedModel
from mmt_scheduler.records import Observation, Trial, TrialState
from mmt_scheduler.space import Config

MAX_LOOKAHEAD_RUNGS = 6
DEFAULT_PROSPECTS = 4
PROMISING, MAX_WATCHED = 8, 500  # of all rungs; at each
BEST_RESCORED, MAX_RESCORED = 2, 30  # the same, for a single metric
LONG_STUDY, RESCORE_PERIOD = 256, 16  # observations, among which one more changes little


class StudyView:
    def __init__(
        self,
        subject: Subject,
        taken: set[bytes],
        settings: GaussianProcess,
        restarts: RestartCosts,
        related: RelatedStudies | None,
        rng: np.random.Generator,
    ) -> None:
        space, ledger = subject.space, subject.ledger
        self.space, self.ledger, self.beliefs, self.restarts, self.rng = space, ledger, subject.beliefs, restarts, rng
        self.can_start = True  # whether the tenant may have another trial
        self.seconds_left = math.inf  # of worker time, until a known budget or deadline
        self.has_limit = False  # whether anything but the size of its space ends it
        self.memo: dict[str, Any] = {}  # for searchers and rules to keep things in; lost on a restart
        # The searcher's likely next points, by which a new trial is priced.
        self.prospects = np.vstack([space.sample(rng, DEFAULT_PROSPECTS), space.centre])[:DEFAULT_PROSPECTS]
        self.memory = MemoryModel()
        self.judged: Trial | None = None  # a running trial whose future is being decided, and so not pending
        self.planned: list[Trial] = []  # pending too, though they have not started
        self.taken = taken  # the keys of all points tried
        self._subject, self._settings, self._related = subject, settings, related
        self._model: CurveModel | FiniteModel | None = None
        self._levels = np.array(ledger.levels, float)
        self._forecasts: dict[Hashable, Forecast] = {}
        self._forecast_version: Hashable = None
        self._trade_offs: TradeOffModel | None = None
        self._rescored: list[Trial] = []
        self._rescore_at = 0
        self._rates: dict[int, float] = {}  # by trial, as last forecast
        self._runtime = RuntimeModel(space.is_whole, ledger)
        self._repeats = Repeats(ledger)

    @property
    def trials(self) -> Iterable[Trial]:
        return list(self.ledger.trials.values())  # A slow searcher reads them while more are added.

    @property
    def whole_run(self) -> float:
        """The worker seconds of a typical trial from start to end."""
        return max(self.restarts.startup + self.runtime().whole_run, SHORTEST)

    @property
    def is_ending(self) -> bool:
        """Whether too little is left for a new trial to be worth as much as finishing the ones there are."""
        is_timed = self.seconds_left < math.inf and bool(self.ledger.observations)
        return not self.can_start or (is_timed and self.seconds_left < tuned.LAST_RUNS * self.whole_run)

    @property
    def counts_running_trials(self) -> bool:
        return bool(self._settings.fantasies)

    def is_new(self, config: Config) -> bool:
        return self.space.key(self.space.encode(config)) not in self.taken

    def feasible(self, points: Array) -> Array:
        """Those that are not expected to run out of memory or, if a model is in use, to fail."""
        points = self.memory.fitting(points)
        return self._model.likely_to_work(points) if isinstance(self._model, CurveModel) else points

    def model(self, pending_rung: int | None = None) -> CurveModel | FiniteModel:
        """The up-to-date model, with running trials pending at a rung, by default the top one."""
        if self._model is None:
            self._model = self._new_model()
        self._model.update(self._pending(), self.ledger.top if pending_rung is None else pending_rung)
        return self._model

    def trade_offs(self, pending_rung: int | None = None) -> TradeOffModel | None:
        """The up-to-date worth of results, for a tenant with several objectives or with limits."""
        if self.ledger.trade_offs is not None:
            self._trade_offs = self._trade_offs or TradeOffModel(self._subject, self._settings, self._related, self.rng)
            self._trade_offs.update(self.curves(pending_rung), self._pending() if self.counts_running_trials else [])
        return self._trade_offs

    def promising(self) -> list[Trial]:
        """The paused trials with the best forecasts, which a rung's order need not show."""
        ledger = self.ledger
        most = MAX_RESCORED if ledger.is_plain else MAX_WATCHED
        paused = [trial for rung in range(ledger.top) for trial in ledger.paused_at(rung, most)]
        if not (ledger.is_plain and paused):  # With trade-offs, scoring them all again would cost too much.
            return heapq.nlargest(PROMISING, paused, key=lambda trial: self._rates.get(trial.id, math.inf))
        if (count := len(ledger.observations)) >= self._rescore_at:
            at_the_top = inputs_of([Observation(trial, ledger.top, 0.0, 0.0) for trial in paused], self.space.width)
            gains = self.curves().log_improvement(at_the_top, self.curves().best(), rough=True)
            self._rescored = [paused[row] for row in np.argsort(-gains, kind="stable")[:BEST_RESCORED]]
            self._rescore_at = count + RESCORE_PERIOD * (count > LONG_STUDY)
        return [trial for trial in self._rescored if trial in paused]

    def _pending(self) -> list[Trial]:
        return [trial for trial in self.ledger.running.values() if trial is not self.judged] + self.planned

    def settled_model(self) -> CurveModel | FiniteModel:
        """With all results taken in, but not the running trials, so that asking it draws no random numbers."""
        if self._model is None:
            self._model = self._new_model()
        if isinstance(self._model, CurveModel):
            self._model.catch_up()
        return self._model

    def drop_caches(self) -> None:
        """Give back memory that is quick to fill again."""
        if isinstance(self._model, CurveModel):
            self._model.drop_caches()

    def repeats(self) -> Repeats:
        self._repeats.catch_up()
        return self._repeats

    def curves(self, pending_rung: int | None = None) -> CurveModel:
        """The same, for a tenant with a resource."""
        model = self.model(pending_rung)
        assert isinstance(model, CurveModel)
        return model

    def runtime(self) -> RuntimeModel | FiniteModel:
        model = self._model
        if isinstance(model, FiniteModel) and model.knows_runtime:
            self.model()
            return model
        self._runtime.update(None if model is None else model.runtime_prior)
        return self._runtime

    def _new_model(self) -> CurveModel | FiniteModel:
        settings, neighbours = self._settings, self._related
        is_one_value = not self.ledger.has_resource and self.ledger.is_plain
        if settings.transfer == "pooled" and neighbours is not None and is_one_value:
            history = neighbours.finite_history(self.space, self._subject.metric)
            if history is not None:
                self.prospects = history.points
                return FiniteModel(history, self.ledger, self.rng)
        kind = StackedModel if settings.transfer == "stack" else CurveModel
        return kind(self._subject, settings, neighbours, self.rng)

    def seconds(self, trials: Sequence[Trial], points: Array) -> Array:
        """Worker seconds to take the trials, and then new ones at the points, to each rung."""
        seconds = self.runtime().seconds(_stacked(trials, points))
        if trials:
            # A trial's own pace says more than the model does.
            trained = np.array([trial.training_seconds for trial in trials])
            modelled = [np.interp(t.resource, self._levels, row) for t, row in zip(trials, seconds, strict=False)]
            pace = np.where([trial.rung >= 0 for trial in trials], trained / modelled, 1.0)
            waits = [0.0 if t.state is TrialState.RUNNING else self.restarts.resume(t.training_seconds) for t in trials]
            seconds[: len(trials)] = seconds[: len(trials)] * pace[:, None] + (waits - trained)[:, None]
        seconds[len(trials) :] += self.restarts.startup
        return np.maximum(seconds, SHORTEST)

    def forecasts(self, trials: Sequence[Trial], points: Array) -> list[Forecast]:
        """A forecast for each trial, and then for a new trial at each point."""
        curves = self.model()
        if isinstance(curves, FiniteModel):
            gains = np.exp(curves.log_improvement(Inputs.at(_stacked(trials, points)), curves.best()))
            return [
                Forecast(gain, row[0], 0, row) for gain, row in zip(gains, self.seconds(trials, points), strict=True)
            ]
        if (version := (self.trade_offs() or curves).version) != self._forecast_version:
            self._forecast_version, self._forecasts = version, {}
        keys: list[Hashable] = [(trial.id, trial.resource, trial.state) for trial in trials]
        keys += [point.tobytes() for point in points]
        missing = [row for row, key in enumerate(keys) if key not in self._forecasts]
        if missing:
            new_trials = [trials[row] for row in missing if row < len(trials)]
            new_points = points[[row - len(trials) for row in missing if row >= len(trials)]]
            self._forecast(curves, new_trials, new_points, [keys[row] for row in missing])
        if not self.ledger.is_plain:
            self._rates |= {trial.id: self._forecasts[key].rate for trial, key in zip(trials, keys, strict=False)}
        return [self._forecasts[key] for key in keys]

    def _forecast(self, curves: CurveModel, trials: list[Trial], points: Array, keys: list[Hashable]) -> None:
        top = self.ledger.top
        rungs = np.arange(top, -1, -math.ceil((top + 1) / MAX_LOOKAHEAD_RUNGS))[::-1]
        ids = np.array([trial.id for trial in trials] + [NO_TRIAL] * len(points))
        reached = np.array([min(trial.rung, top - 1) for trial in trials] + [-1] * len(points))
        seconds = np.where(np.arange(top + 1) > reached[:, None], self.seconds(trials, points), np.nan)
        # A running trial is forecast as paused too, since that is what will be asked next if it is not promoted.
        running = [row for row, trial in enumerate(trials) if trial.state is TrialState.RUNNING]
        rows = [*range(len(keys)), *running]
        seconds = seconds[rows]
        for extra, row in enumerate(running, start=len(keys)):
            seconds[extra] += self.restarts.resume(trials[row].training_seconds)
            keys.append((trials[row].id, trials[row].resource, TrialState.PAUSED))
        x = _stacked(trials, points)
        gain: Gain = improvement
        if self._trade_offs is None:
            lead, covariance = (part[rows] for part in curves.leads(x, ids, rungs))
        else:
            lead, covariance, gain = self._trade_offs.prospects(x[rows], ids[rows], rungs)
        self._forecasts.update(zip(keys, best_plans(lead, covariance, seconds, rungs, gain), strict=True))


def _stacked(trials: Sequence[Trial], points: Array) -> Array:
    return np.concatenate([np.array([trial.point for trial in trials]), points]) if trials else points
