"""The results of a tenant with several objectives or with limits.

A result is a report of the first metric. Each other value is the one reported at that step, or else the last before
it, or else the first after it. So a value that is reported once holds for the whole trial.
"""

import heapq
import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.hypervolume import undominated
from mmt_scheduler.records.dominance import DominanceOrder
from mmt_scheduler.records.goals import SECONDS, Goals
from mmt_scheduler.records.ledger import LEADING, Ledger, Observation, Result, lot_of
from mmt_scheduler.records.trial import Trial

Report = tuple[int, float | None, Mapping[str, float]]  # a trial, a resource if one was given, and numbers

NO_TRIAL_HAS = "no trial has"  # begins each reason for an empty front
_LOCK = threading.Lock()  # A tenant whose decision is slow reads its front beside the pool.


class Column(Ledger):
    """The observations of one value besides the first metric, for a model of its own."""

    def __init__(self, name: str, sign: int, ledger: Ledger) -> None:
        super().__init__(ledger.levels if ledger.has_resource else None)
        self.name, self.sign, self.trials = name, sign, ledger.trials
        self.reports: defaultdict[int, dict[float, float]] = defaultdict(dict)  # losses by trial and resource
        self.varies = name in SECONDS  # within a trial
        self.waiting: dict[int, Observation] = {}  # by trial, its latest of the first metric, until this value comes
        self.lag = 0  # observations below the top rung that lack this value, less those that have it

    @property
    def is_plain(self) -> bool:
        return False

    def losses_of(self, trial: Trial) -> Array:
        """At each of its steps; NaN while there is none."""
        if self.name in SECONDS:
            return self.sign * np.array(trial.seconds)
        if not (reports := self.reports.get(trial.id)):
            return np.full(len(trial.resources), math.nan)
        resources, losses = np.array(sorted(reports.items())).T
        return losses[np.maximum(np.searchsorted(resources, trial.resources, "right") - 1, 0)]


class _Summary(NamedTuple):
    front: list[Result]  # of the trial's own results within the limits
    nearest: Array | None  # to the limits, of its whole results


class TradeOffs:
    """It follows a ledger, and must be told of each change to a trial. After a `rewrite`, make a new one."""

    def __init__(self, goals: Goals, ledger: Ledger, reports: Iterable[Report] = ()) -> None:
        """`reports` has the other numbers that the ledger's trials have reported so far."""
        self.goals, self._ledger, self._count = goals, ledger, len(goals.objectives)
        self.columns = [Column(name, sign, ledger) for name, sign in zip(goals.names, goals.signs, strict=True)][1:]
        self.orders = [DominanceOrder(self._count) for _ in ledger.levels]
        self.within_limits: set[tuple[int, int]] = set()  # of the observations, by trial and rung
        self.version = 0  # changes with the observations
        self._read = 0
        self._latest: dict[int, Observation] = {}  # by trial
        self._summaries: dict[int, _Summary] = {}
        self._changed: dict[int, Trial] = {}
        self._front: list[Result] = []
        self._on_front: set[int] = set()
        for trial_id, resource, values in reports:
            self._keep(ledger.trials[trial_id], resource, values)
        self._changed |= ledger.trials
        self._observe_new()

    def follow(self, trial: Trial, resource: float | None, values: Mapping[str, float]) -> None:
        """Take in a change to a trial, and any numbers that came with it: by default for its latest step."""
        self._keep(trial, resource, values)
        with _LOCK:
            self._changed[trial.id] = trial
        self._observe_new()
        if any(trial.id in column.waiting and column.reports.get(trial.id) for column in self.columns):
            self._observe(self._latest[trial.id])

    def missing(self, trial: Trial) -> list[str]:
        """The values that it has yet to report."""
        return [one.name for one in self.columns if one.name not in SECONDS and not one.reports.get(trial.id)]

    def losses_of(self, trial: Trial) -> Array:
        """(steps, columns)."""
        steps = [np.array(trial.losses), *(column.losses_of(trial) for column in self.columns)]
        return np.column_stack([losses[: len(steps[0])] for losses in steps])

    def admitted_losses(self, trial: Trial) -> list[float]:
        losses = self.losses_of(trial)
        is_admitted = np.isfinite(losses).all(axis=1) & ~self.goals.excesses(losses).any(axis=1)
        return np.where(is_admitted, losses[:, 0], math.inf).tolist()

    @property
    def front(self) -> list[Result]:
        """The results within the limits that no other beats on all objectives, from the best on the first."""
        with _LOCK:
            if self._changed:
                self._refresh()
            return self._front

    def is_on_front(self, trial: Trial) -> bool:
        return bool(self.front) and trial.id in self._on_front

    def admits(self, trial: Trial) -> bool:
        """Whether it has a whole result within the limits."""
        return bool(self.front and trial.id in self._summaries and self._summaries[trial.id].front)

    def bests(self) -> list[Result]:
        """Each trial's best on the first metric within the limits, if it has one."""
        _ = self.front
        return [summary.front[0] for summary in list(self._summaries.values()) if summary.front]

    def contenders(self, most: int) -> list[Result]:
        return heapq.nsmallest(most, self.bests(), key=lambda result: (result.losses, result.trial.id))

    def leading_losses(self) -> list[float]:
        return heapq.nsmallest(LEADING, {result.losses[0] for result in self.bests()})

    def shortfall(self) -> str:
        """Why there is no front, although there are results; otherwise empty."""
        if self.front or self._ledger.best is None:
            return ""
        absent = [one.name for one in self.columns if one.name not in SECONDS and not any(one.reports.values())]
        if absent:
            return f"{NO_TRIAL_HAS} reported {' or '.join(map(repr, absent))}"
        nearest = np.array([one.nearest for one in self._summaries.values() if one.nearest is not None])
        if not len(nearest):
            return f"{NO_TRIAL_HAS} reported finite values of all of {self.goals.names}"
        excesses = self.goals.excesses(nearest)
        row = int(excesses.sum(axis=1).argmin())
        missed = [limit for limit, excess in zip(self.goals.limits, excesses[row], strict=True) if excess]
        values = (f"{self.goals.signs[one.column] * nearest[row, one.column]:.4g} for {one.text}" for one in missed)
        return f"{NO_TRIAL_HAS} met its limits: the nearest has {' and '.join(values)}"

    def _keep(self, trial: Trial, resource: float | None, values: Mapping[str, float]) -> None:
        for column in (column for column in self.columns if column.name in values and column.name not in SECONDS):
            value, reports = values[column.name], column.reports[trial.id]
            loss = column.sign * value if math.isfinite(value) else math.inf
            column.varies |= next(iter(reports.values()), loss) != loss
            reports[trial.resource if resource is None else resource] = loss

    def _observe_new(self) -> None:
        new, self._read = self._ledger.observations[self._read :], len(self._ledger.observations)
        for seen in new:
            for column in self.columns:
                column.waiting[seen.trial.id] = seen
                column.lag += seen.rung < self._ledger.top
            self._observe(seen)

    def _observe(self, seen: Observation) -> None:
        trial, ledger = seen.trial, self._ledger
        self._latest[trial.id], self.version = seen, self.version + 1
        losses = np.full(len(self.goals.names), math.nan)
        if trial.resources:
            resource = ledger.levels[seen.rung] if ledger.has_resource else trial.best_resource
            step = min(int(np.searchsorted(trial.resources, resource)), len(trial.resources) - 1)
            losses = self.losses_of(trial)[step]
        for column, loss in zip(self.columns, losses[1:].tolist(), strict=True):
            if not math.isnan(loss) and column.waiting.pop(trial.id, None) is not None:
                column.observations += [Observation(trial, seen.rung, loss, math.nan)] * math.isfinite(seen.loss)
                column.lag -= 2 * (seen.rung < ledger.top)
        excess = math.inf if np.isinf(losses).any() else float(self.goals.excesses(losses[None]).sum())
        if not excess and math.isfinite(losses.sum() + seen.loss):
            self.within_limits.add((trial.id, seen.rung))
        for rung in range(min(seen.rung, trial.rung) + 1):  # It may have passed several at once.
            if (rung == seen.rung and math.isfinite(seen.loss)) or trial.id not in self.orders[rung]:
                self.orders[rung].enter(trial.id, excess, losses[: self._count], lot_of(trial.id))

    def _refresh(self) -> None:
        changed, self._changed = self._changed, {}
        self._summaries.update({trial_id: self._summary(trial) for trial_id, trial in changed.items()})
        fresh = [result for trial_id in changed for result in self._summaries[trial_id].front]
        front = self._undominated([result for result in self._front if result.trial.id not in changed] + fresh)
        # A value that comes late can make a result worse, and so uncover those that it hid.
        if not set(self._undominated(front + self._front)) <= set(front):
            front = self._undominated([result for summary in self._summaries.values() for result in summary.front])
        self._front, self._on_front = front, {result.trial.id for result in front}

    def _summary(self, trial: Trial) -> _Summary:
        losses = self.losses_of(trial)
        resources = np.array(trial.resources)[: len(losses)]
        # A check before training is no result.
        is_trained = (resources > 0) | ((resources == trial.best_resource) & math.isfinite(trial.best_loss))
        steps = np.flatnonzero(is_trained & np.isfinite(losses).all(axis=1))
        excess = self.goals.excesses(losses[steps]).sum(axis=1)
        within = steps[excess == 0]
        best = within[undominated(losses[within, : self._count])]
        front = [Result(trial, trial.resources[step], tuple(losses[step].tolist())) for step in best]
        return _Summary(front, losses[steps[excess.argmin()]] if len(steps) else None)

    def _undominated(self, results: list[Result]) -> list[Result]:
        """With one objective there is one best result, and with several all equal ones count."""
        results = sorted(results, key=lambda result: result.trial.id)
        points = np.array([result.losses[: self._count] for result in results]).reshape(-1, self._count)
        return [results[row] for row in undominated(points, ties=self._count > 1)]
