"""One tenant's trials, indexed for the questions that rules and models ask."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from mmt_scheduler.records.trial import Trial, TrialState

if TYPE_CHECKING:
    from mmt_scheduler.records.trade_offs import TradeOffs

LEADING = 3
_GOLDEN = (math.sqrt(5) - 1) / 2


class Observation(NamedTuple):
    """What a model learns from: the best loss that a trial had on reaching a rung, without its luck."""

    trial: Trial
    rung: int
    loss: float
    pace: float  # seconds that a whole run would take at the speed that it came here with; NaN if unknown
    fall: float = 0.0  # the trial's recent one, if it had further to go


class Result(NamedTuple):
    """One step of a trial."""

    trial: Trial
    resource: float
    losses: tuple[float, ...]  # the first metric's, and those of any other objectives and limited values


class Standing(NamedTuple):
    loss: float
    lot: float  # breaks ties evenly, so that a constant metric still promotes the usual fraction
    trial_id: int


def lot_of(trial_id: int) -> float:
    """A number in [0, 1) that looks random but is the same in every run."""
    return trial_id * _GOLDEN % 1


def _standing(trial: Trial) -> Standing:
    return Standing(trial.rung_loss, lot_of(trial.id), trial.id)


class Ledger:
    """`levels` is None for a tenant with one result a trial. That has a single rung, reached when the trial ends."""

    def __init__(self, levels: tuple[float, ...] | None) -> None:
        self.has_resource = levels is not None
        self.levels = levels or (1,)
        self.top = len(self.levels) - 1
        self.trials: dict[int, Trial] = {}
        self.trade_offs: TradeOffs | None = None  # with several objectives or with limits, which change the order
        self._clear()

    def _clear(self) -> None:
        self.running: dict[int, Trial] = {}
        self.counts: Counter[TrialState] = Counter()
        self.observations: list[Observation] = []  # appended to, and replaced only by `rewrite`
        self.completed: list[Trial] = []
        self.best: Trial | None = None  # on the first metric, whatever the limits
        self.leading_losses: dict[int, float] = {}  # of the best few trials that differ, by id
        self._rungs: list[list[Standing]] = [[] for _ in self.levels]
        self._paused: list[list[Standing]] = [[] for _ in self.levels]

    def rewrite(self, edited: Trial | None, losses: Mapping[float, float | None]) -> None:
        """Replace a trial's losses at some resource levels, deleting where None, and index everything afresh."""
        self._clear()
        for trial in self.trials.values():
            state, changes = trial.state, losses if trial is edited else {}
            curve = list(zip(trial.resources, trial.losses, trial.seconds, trial.times, strict=True))
            trial.start_over()
            self.add(trial)
            for resource, old_loss, seconds, time in curve:
                if (loss := changes.get(resource, old_loss)) is not None:
                    self.report(trial, resource, loss, seconds - trial.training_seconds, time)
            self.set_state(trial, state)

    def add(self, trial: Trial) -> None:
        self.trials[trial.id] = self.running[trial.id] = trial
        self.counts[trial.state] += 1

    def report(self, trial: Trial, resource: float, loss: float, seconds: float, time: float | None = None) -> None:
        """Extend the curve by a resource level beyond its last."""
        trial.seconds.append(trial.training_seconds + seconds)
        trial.resources.append(resource)
        trial.losses.append(loss)
        trial.times.append(math.nan if time is None else time)
        if loss < trial.best_loss and resource > 0:  # A check before training is no result.
            self._improve(trial, resource, loss)
        trial.at_rung = self.has_resource and trial.rung < self.top and resource >= self.levels[trial.rung + 1]
        if trial.at_rung:
            self._reach(trial, bisect_right(self.levels, resource) - 1, loss)

    def repeat(self, trial: Trial, resource: float, loss: float) -> None:
        """A level reported again adds nothing to the curve, unless it is the trial's best result."""
        trial.at_rung = False
        if loss < trial.best_loss and resource > 0:
            index = bisect_left(trial.resources, resource)
            trial.losses[index] = loss
            self._improve(trial, trial.resources[index], loss)

    def set_state(self, trial: Trial, state: TrialState) -> None:
        if self._waits_at_rung(trial):
            paused = self._paused[trial.rung]
            del paused[bisect_left(paused, _standing(trial))]
        self.running.pop(trial.id, None)
        self.counts[trial.state] -= 1
        self.counts[state] += 1
        trial.state = state
        if state is TrialState.COMPLETED and trial.losses:
            self.completed.append(trial)
        if state is TrialState.RUNNING:
            self.running[trial.id] = trial
        elif self._waits_at_rung(trial):
            insort(self._paused[trial.rung], _standing(trial))
        elif trial.is_over and trial.rung < self.top and not trial.is_forgiven:
            self._close(trial)

    @property
    def is_plain(self) -> bool:
        """Whether it belongs to a tenant with one metric and no limits."""
        return self.trade_offs is None

    @property
    def front(self) -> list[Result]:
        """The results to choose from, the best on the first metric first. With one objective that is the only one."""
        if self.trade_offs is not None:
            return self.trade_offs.front
        return [] if self.best is None else [Result(self.best, self.best.best_resource, (self.best.best_loss,))]

    @property
    def lowest_loss(self) -> float:
        """Of the first metric, within the limits."""
        if self.trade_offs is None:
            return math.inf if self.best is None else self.best.best_loss
        return self.front[0].losses[0] if self.front else math.inf

    def admitted_losses(self, trial: Trial) -> Sequence[float]:
        """Its curve, with an infinite loss where it is beyond the limits."""
        return trial.losses if self.trade_offs is None else self.trade_offs.admitted_losses(trial)

    def lacks_values(self, trial: Trial) -> bool:
        """Whether it has yet to report a metric or a limited value, so that its rank says little."""
        return self.trade_offs is not None and bool(self.trade_offs.missing(trial))

    def is_on_front(self, trial: Trial) -> bool:
        return trial is self.best if self.trade_offs is None else self.trade_offs.is_on_front(trial)

    def rank(self, trial: Trial) -> tuple[int, int]:
        """How many trials beat this one at its rung, and how many have been there."""
        rung = self._rungs[trial.rung]
        if self.trade_offs is not None:
            return self.trade_offs.orders[trial.rung].place(trial.id), len(rung)
        return bisect_left(rung, _standing(trial)), len(rung)

    def reached(self, rung: int) -> int:
        return len(self._rungs[rung])

    def loss_at(self, rung: int, quantile: float) -> float:
        """Among the trials that have been at a rung."""
        return self._rungs[rung][int(quantile * len(self._rungs[rung]))].loss

    @property
    def leaders_gap(self) -> float:
        """Between the best trial and the last of the few behind it."""
        losses = self.leading_losses.values() if self.trade_offs is None else self.trade_offs.leading_losses()
        return max(losses) - min(losses) if losses else 0.0

    def leaders(self, rung: int, most: int) -> list[Trial]:
        """The best trials that have been at a rung, best first."""
        return self._first_of(self._rungs[rung], rung, most)

    def paused_at(self, rung: int, most: int) -> list[Trial]:
        """The best trials that wait at a rung and could go on, best first."""
        return self._first_of(self._paused[rung], rung, most)

    def _first_of(self, standings: list[Standing], rung: int, most: int) -> list[Trial]:
        if self.trade_offs is None:
            return [self.trials[standing.trial_id] for standing in standings[:most]]
        ranked = filter(
            {standing.trial_id for standing in standings}.__contains__, self.trade_offs.orders[rung].ranked()
        )
        return [self.trials[trial_id] for trial_id in islice(ranked, most)]

    def _improve(self, trial: Trial, resource: float, loss: float) -> None:
        if self.best is None or (resource <= 0, loss) < (self.best.best_resource <= 0, self.best.best_loss):
            self.best = trial
        trial.best_loss, trial.best_resource = loss, resource
        leading = self.leading_losses
        leading.pop(trial.id, None)
        if (len(leading) < LEADING or loss < max(leading.values())) and loss not in leading.values():
            leading[trial.id] = loss
            if len(leading) > LEADING:
                del leading[max(leading, key=leading.__getitem__)]

    def _waits_at_rung(self, trial: Trial) -> bool:
        return trial.state is TrialState.PAUSED and 0 <= trial.rung < self.top and math.isfinite(trial.rung_loss)

    def _reach(self, trial: Trial, rung: int, loss: float) -> None:
        passed = range(trial.rung + 1, rung + 1)
        pace = self._pace(trial) if self.has_resource else trial.training_seconds
        trial.rung, trial.rung_loss = rung, loss
        for index in passed:
            insort(self._rungs[index], _standing(trial))
        if math.isfinite(loss):
            fall = trial.recent_fall if rung < self.top else None
            self.observations.append(Observation(trial, rung, trial.steady_loss, pace, fall or 0.0))
        else:
            self._observe_failure(trial, rung)

    def _pace(self, trial: Trial) -> float:
        """Since the trial's previous rung."""
        resource, seconds = 0.0, 0.0
        if trial.rung >= 0:
            previous = bisect_left(trial.resources, self.levels[trial.rung])
            resource, seconds = trial.resources[previous], trial.seconds[previous]
        return (trial.training_seconds - seconds) / (trial.resource - resource) * self.levels[-1]

    def _close(self, trial: Trial) -> None:
        """Learn what can be learned from a trial that ended below the top rung."""
        if trial.state is TrialState.COMPLETED and trial.losses and trial.resource <= 0 and trial.losses[-1] < math.inf:
            self._improve(trial, trial.resource, trial.losses[-1])  # It counts from 0, and ended after one step.
        if trial.state is TrialState.FAILED:
            self._observe_failure(trial, trial.rung + 1)
        elif trial.losses and not self.has_resource:
            self._reach(trial, self.top, trial.best_loss)
        elif trial.state is TrialState.COMPLETED and math.isfinite(trial.best_loss):
            # The script ended by itself, so this is as good as the configuration gets.
            self.observations.append(Observation(trial, self.top, trial.steady_loss, math.nan))

    def _observe_failure(self, trial: Trial, rung: int) -> None:
        # New configurations are chosen by their forecast at the top rung, so the failure must show there too.
        self.observations += [Observation(trial, at, math.inf, math.nan) for at in sorted({rung, self.top})]
