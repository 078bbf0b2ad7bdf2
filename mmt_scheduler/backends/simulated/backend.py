"""Trials as learning curves replayed on a simulated clock."""

import heapq
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd
from syne_tune.backend.trial_status import Status
from syne_tune.constants import ST_TUNER_TIME, ST_WORKER_ITER, ST_WORKER_TIME, ST_WORKER_TIMESTAMP

from mmt_scheduler.backends.base import Backend, Config, Poll, Report
from mmt_scheduler.backends.simulated.curve_table import CurveTable
from mmt_scheduler.checks import check_number, require
from mmt_scheduler.pool.tenant import Tenant

T = TypeVar("T")
CurveFunction = Callable[[Config], Iterable[Mapping[str, Any]]]
Curves: TypeAlias = CurveFunction | pd.DataFrame


@dataclass
class _Run:
    trial_id: int
    ready_at: float  # When start-up is over and training begins.
    skipped: int  # Reports of the curve that the checkpoint already covers.
    reports: list[Report]  # The rest of the curve, stamped with the times of this run.
    error: str | None
    sent: int = 0

    @property
    def next_event_at(self) -> float:
        """The time of the next report. A run with none left ends where it stands."""
        upcoming = self.reports[self.sent : self.sent + 1] or self.reports[-1:]
        return upcoming[0][ST_TUNER_TIME] if upcoming else self.ready_at


@dataclass(order=True)
class _Event:
    at: float
    order: int  # Ties go to the event scheduled first.
    run: _Run | None = field(compare=False)  # None is an alarm.


class SimulatedBackend(Backend):
    """Replays learning curves, jumping from one event to the next. Give the Tuner a ``SimulatedTime`` callback.

    ``curves`` and the four options after it take one value for all, or a mapping from tenant name to value.
    A tenant missing from an option's mapping gets the default.

    Args:
        curves: A function from a configuration to its reports in order, or a DataFrame with a row per report.
            If the function raises, the trial fails after the reports it has yielded.
        startup_seconds: The time every start and resume takes before training begins.
        checkpoints: Whether a resumed trial continues. If not, it starts again from its first report.
        resource_attr: The report key that holds the resource level.
        max_resource_attr: The configuration key that holds the level at which a run ends by itself.
        seconds_attr: The report key that holds the trial's cumulative training time.
        tenant_attr: The configuration key that names the tenant.
        add_decision_time: Add the real time spent outside the backend to the clock. Results then vary between runs.
    """

    def __init__(
        self,
        curves: Curves | Mapping[str, Curves],
        *,
        startup_seconds: float | Mapping[str, float] = 0.0,
        checkpoints: bool | Mapping[str, bool] = True,
        resource_attr: str | Mapping[str, str] = "epoch",
        max_resource_attr: str | Mapping[str, str] | None = None,
        seconds_attr: str = "seconds",
        tenant_attr: str = "tenant",
        add_decision_time: bool = False,
    ) -> None:
        super().__init__()
        self.startup_seconds = startup_seconds
        self.checkpoints = checkpoints
        self.resource_attr = resource_attr
        self.max_resource_attr = max_resource_attr
        self.seconds_attr = seconds_attr
        self.tenant_attr = tenant_attr
        self.add_decision_time = add_decision_time
        for tenant, seconds in _by_tenant(startup_seconds).items():
            check_number(_label("startup_seconds", tenant), seconds, at_least=0)
        self._curves = {tenant: self._as_function(tenant, source) for tenant, source in _by_tenant(curves).items()}

        self.now = 0.0
        """Simulated seconds since the start."""
        self._events: list[_Event] = []
        self._n_events = 0
        self._runs: dict[int, _Run] = {}
        self._news: dict[int, list[Report]] = {}
        self._checkpointed: dict[int, int] = {}  # Trial id to the number of reports its checkpoint covers.
        self._errors: dict[int, str] = {}
        self._was_idle = False
        self._left_at: float | None = None

    def clock(self) -> float:
        return self.now

    def check(self, tenant: Tenant) -> None:
        has_curves = tenant.name in self._curves or None in self._curves
        require(has_curves, "tenant", tenant.name, f"curves has nothing for it, only for {list(self._curves)}")

    def wake_at(self, seconds: float) -> None:
        """Make a poll return at this simulated time, even if no trial has anything to say then."""
        check_number("seconds", seconds, at_least=0)
        self._push(seconds, None)

    def fetch_status_results(self, trial_ids: list[int]) -> Poll:
        """Advance to the next event, and return only the trials it concerns, with at most one report each.

        Time stands still between polls, which is when the Tuner fills free workers. It also stands still
        while a free worker has had no such chance: at the first poll, or after a callback has stopped a trial.
        """
        with self._off_the_clock():
            newly_idle = not trial_ids and not self._was_idle
            self._was_idle = not trial_ids
            if not newly_idle and self._news.keys().isdisjoint(trial_ids):
                self._advance()
            changed = sorted(self._news.keys() & trial_ids)
            return self._deliver({trial_id: self._news.pop(trial_id) for trial_id in changed})

    def busy_trial_ids(self) -> list[tuple[int, str]]:
        return [(trial_id, Status.in_progress) for trial_id in self._runs]

    def copy_checkpoint(self, src_trial_id: int, tgt_trial_id: int) -> None:
        self._checkpointed[tgt_trial_id] = self._checkpointed.get(src_trial_id, 0)

    def delete_checkpoint(self, trial_id: int) -> None:
        self._checkpointed.pop(trial_id, None)

    def stdout(self, trial_id: int) -> list[str]:
        return [f"{report}\n" for report in self._trial_dict[trial_id].metrics]

    def stderr(self, trial_id: int) -> list[str]:
        return self._errors.get(trial_id, "").splitlines(keepends=True)

    def entrypoint_path(self) -> Path:
        """A stand-in: the Tuner names the experiment after it."""
        return Path("simulation")

    def _as_function(self, tenant: str | None, source: Curves) -> CurveFunction:
        if isinstance(source, pd.DataFrame):
            resource_attr = _option(self.resource_attr, tenant, "epoch")
            return CurveTable(source, resource_attr=resource_attr, seconds_attr=self.seconds_attr)
        require(callable(source), _label("curves", tenant), source, "it must be a function or a DataFrame")
        return source

    def _schedule(self, trial_id: int, config: Config) -> None:
        with self._off_the_clock():
            tenant = config.get(self.tenant_attr)
            ready_at = self.now + _option(self.startup_seconds, tenant, 0.0)
            skipped = self._checkpointed.get(trial_id, 0) if _option(self.checkpoints, tenant, True) else 0
            curve, error = self._evaluate(tenant, config)
            run = _Run(trial_id, ready_at, skipped, self._stamp(curve, skipped, ready_at), error)
            self._runs[trial_id] = run
            self._news.pop(trial_id, None)
            self._push(run.next_event_at, run)

    def _evaluate(self, tenant: str | None, config: Config) -> tuple[list[Report], str | None]:
        """The curve as far as it gets, and the traceback if it ends in an error."""
        curve: list[Report] = []
        try:
            for report in self._curve(tenant, config):
                curve.append(report)
        except Exception:
            return curve, traceback.format_exc()
        return curve, None if curve else f"The curve of {config} has no reports.\n"

    def _curve(self, tenant: str | None, config: Config) -> Iterator[Report]:
        function = self._curves.get(tenant, self._curves.get(None))
        if function is None:
            raise LookupError(f"curves has nothing for {self.tenant_attr}={tenant!r}, only for {list(self._curves)}")
        resource_attr = _option(self.resource_attr, tenant, "epoch")
        max_resource_attr = _option(self.max_resource_attr, tenant, None)
        last_level = None if max_resource_attr is None else config.get(max_resource_attr)

        elapsed = 0.0
        for report in function(dict(config)):
            if not isinstance(report, Mapping) or self.seconds_attr not in report:
                raise ValueError(f"a report must be a mapping with seconds_attr={self.seconds_attr!r}, got {report!r}")
            seconds = report[self.seconds_attr]
            check_number(self.seconds_attr, seconds, at_least=0)
            if seconds < elapsed:
                raise ValueError(f"{self.seconds_attr} must be cumulative, got {seconds} after {elapsed}")
            if last_level is not None and resource_attr not in report:
                raise ValueError(f"a report must have resource_attr={resource_attr!r}, got {report!r}")
            elapsed = seconds
            yield dict(report)
            if last_level is not None and report[resource_attr] >= last_level:
                return

    def _stamp(self, curve: list[Report], skipped: int, ready_at: float) -> list[Report]:
        """The reports past the checkpoint, with the times that a worker and the Tuner would add."""
        covered, reports = curve[:skipped], curve[skipped:]
        seconds_saved = float(covered[-1][self.seconds_attr]) if covered else 0.0
        for iteration, report in enumerate(reports):
            report[ST_WORKER_ITER] = iteration
            report[ST_WORKER_TIME] = float(report[self.seconds_attr]) - seconds_saved
            report[ST_WORKER_TIMESTAMP] = report[ST_TUNER_TIME] = ready_at + report[ST_WORKER_TIME]
        return reports

    def _end_run(self, trial_id: int) -> None:
        if self._runs.pop(trial_id, None) is not None:
            self._news[trial_id] = []

    def _push(self, at: float, run: _Run | None) -> None:
        self._n_events += 1
        heapq.heappush(self._events, _Event(at, self._n_events, run))

    def _advance(self) -> None:
        # Popped before any is handled: a run's next report waits until the scheduler has judged this one.
        due: list[_Event] = []
        while self._events and (not due or self._events[0].at <= self.now):
            event = heapq.heappop(self._events)
            if event.run is None or self._runs.get(event.run.trial_id) is event.run:
                self.now = max(self.now, event.at)
                due.append(event)
        for event in due:
            if event.run is not None:
                self._step(event.run)

    def _step(self, run: _Run) -> None:
        news = self._news.setdefault(run.trial_id, [])
        has_report = run.sent < len(run.reports)
        if has_report:
            news.append(run.reports[run.sent])
            run.sent += 1
            self._checkpointed[run.trial_id] = run.skipped + run.sent
        # A crash is an event of its own, or the Tuner could both pause the trial and fail it.
        if run.sent < len(run.reports) or (has_report and run.error):
            self._push(run.next_event_at, run)
            return
        del self._runs[run.trial_id]
        self._trial_dict[run.trial_id].status = Status.failed if run.error else Status.completed
        if run.error:
            self._errors[run.trial_id] = run.error

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        """Charge the real time since the last such block, if asked to. The simulator's own work is free."""
        if self.add_decision_time and self._left_at is not None:
            self.now += time.perf_counter() - self._left_at
        yield
        self._left_at = time.perf_counter()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_left_at": None}  # A reading of perf_counter means nothing in another process.


def _by_tenant(option: T | Mapping[str, T]) -> dict[str | None, T]:
    """The option's values by tenant name, or under None if there is one for all."""
    return dict(option.items()) if isinstance(option, Mapping) else {None: option}


def _option(option: T | Mapping[Any, T], tenant: str | None, default: T) -> T:
    return option.get(tenant, default) if isinstance(option, Mapping) else option


def _label(name: str, tenant: str | None) -> str:
    return name if tenant is None else f"{name}[{tenant!r}]"
