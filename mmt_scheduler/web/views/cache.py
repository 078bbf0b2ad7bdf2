"""The bounded part of a pool's history that views draw. Keeping it costs only as much as the news."""

import heapq
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler import clock
from mmt_scheduler.pool import events
from mmt_scheduler.pool.state import Interval, PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.web.overview import running_intervals
from mmt_scheduler.web.views.style import thinned

LEADERS_KEPT = 200
FAILURES_KEPT = 25
BARS_KEPT = 500
# No simulation runs for thirty years, so a later time is the wall clock's.
_WALL_CLOCK_FROM = 1e9


class Bar(NamedTuple):
    """An interval on a worker. The journal does not say which, so a lane stands for any worker that was free."""

    lane: int
    interval: Interval


class TenantCache:
    def __init__(self, study: Study, number: int) -> None:
        self.study, self.number = study, number
        self.version = 0  # rises with each result and each edit
        self.bars: deque[Bar] = deque(maxlen=BARS_KEPT)
        self.start_over()

    def start_over(self) -> None:
        self.records: list[tuple[float, float]] = []  # the time and loss of each new best
        self.leaders: list[Trial] = []
        self.failures: list[Trial] = []
        self.absorb(self.study.ledger.trials.values())

    def absorb(self, changed: Collection[Trial]) -> None:
        self.version += 1
        results = sorted(itertools.chain(self.records, *(_results(self.study, trial) for trial in changed)))
        self.records = []
        for moment, loss in results:
            if loss < (self.records[-1][1] if self.records else math.inf):
                self.records.append((moment, loss))
        scored = {*self.leaders, *(trial for trial in changed if math.isfinite(trial.best_loss))}
        self.leaders = heapq.nsmallest(LEADERS_KEPT, scored, key=lambda trial: (trial.best_loss, trial.id))
        failed = {*self.failures, *(trial for trial in changed if trial.state is TrialState.FAILED)}
        self.failures = heapq.nlargest(FAILURES_KEPT, failed, key=lambda trial: trial.id)

    def notable(self, most: int) -> list[Trial]:
        """Up to `most` trials, in order: some of the best, the running and the failed, and then the latest."""
        ledger = self.study.ledger
        wanted = itertools.chain(
            thinned([result.trial for result in ledger.front], most // 4),
            self.leaders[: most // 2],
            itertools.islice(ledger.running.values(), most // 4),
            self.failures[: most // 10],
            itertools.islice(reversed(ledger.trials.values()), most),
        )
        return sorted(list(dict.fromkeys(wanted))[:most], key=lambda trial: trial.id)


class PoolCache:
    def __init__(self, state: PoolState, directory: Path | None, *, is_running: bool) -> None:
        self.state, self.directory, self.is_running = state, directory, is_running
        self.tenants: dict[str, TenantCache] = {}
        self._bars: deque[Bar] = deque(maxlen=BARS_KEPT)
        self._lane_ends: list[float] = []
        self._intervals_seen = 0
        self._first, self._last = math.inf, -math.inf
        self.absorb([])

    def absorb(self, news: Iterable[events.Event]) -> None:
        """Take note of events that the state has applied already."""
        state = self.state
        for name, study in itertools.islice(state.studies.items(), len(self.tenants), None):
            self.tenants[name] = TenantCache(study, len(self.tenants))
        changed: defaultdict[str, set[Trial]] = defaultdict(set)
        edited = set()
        for event in news:
            if isinstance(event, events.Reported | events.RunEnded):
                changed[state.owners[event.trial_id].tenant.name].add(state.trial(event.trial_id))
            elif isinstance(event, events.ResultEdited | events.TrialRejected):
                edited.add(state.owners[event.trial_id].tenant.name)
            elif isinstance(event, events.TenantChanged) and "limits" in event.changes:
                edited.add(event.name)
        for name, trials in changed.items():
            self.tenants[name].absorb(trials)
        for name in edited:
            self.tenants[name].start_over()
        for interval in state.intervals[self._intervals_seen :]:
            bar = _place(interval, self._lane_ends)
            self._bars.append(bar)
            self.tenants[state.owners[interval.trial_id].tenant.name].bars.append(bar)
            self._first, self._last = min(self._first, interval.start), max(self._last, interval.end)
        self._intervals_seen = len(state.intervals)

    def tenant(self, name: str) -> TenantCache:
        return self.tenants[self.state.study(name).tenant.name]

    def span(self) -> tuple[float, float] | None:
        """The pool's first moment and its latest; None if it has no clock."""
        running = running_intervals(self.state)
        first = min([self._first, *(interval.start for interval in running)])
        last = max([self._last, *(interval.end for interval in running)])
        if running and self.is_running and last > _WALL_CLOCK_FROM:
            last = max(last, clock.now())
        return (first, last) if math.isfinite(first) else None

    def bars(self, now: float, only: Collection[str] | None = None) -> list[Bar]:
        """The latest intervals, with those that go on, of all tenants or only some."""
        lane_ends = list(self._lane_ends)
        running = [
            _place(interval._replace(end=now) if self.is_running else interval, lane_ends)
            for interval in running_intervals(self.state)
        ]
        if only is None:
            return [*self._bars, *running]
        own = itertools.chain.from_iterable(self.tenants[name].bars for name in only)
        ended = sorted(own, key=lambda bar: bar.interval.end)[-BARS_KEPT:]
        return [*ended, *(bar for bar in running if self.state.owners[bar.interval.trial_id].tenant.name in only)]


def _results(study: Study, trial: Trial) -> Iterable[tuple[float, float]]:
    """Without a clock, the trial's number stands for the time."""
    moments = (trial.id if math.isnan(moment) else moment for moment in trial.times)
    return zip(moments, study.ledger.admitted_losses(trial), strict=True)


def _place(interval: Interval, lane_ends: list[float]) -> Bar:
    """Intervals come in the order of their ends, so taking the lane that fell free last needs the fewest lanes."""
    free = [lane for lane, end in enumerate(lane_ends) if end <= interval.start + 1e-6]
    if not free:
        free = [len(lane_ends)]
        lane_ends.append(interval.end)
    lane = max(free, key=lane_ends.__getitem__)
    lane_ends[lane] = interval.end
    return Bar(lane, interval)
