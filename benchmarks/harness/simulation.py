"""An event loop that makes the calls Syne Tune's `Tuner` would, in simulated time. Decisions take none of it."""

import heapq
import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_TUNER_TIME, ST_WORKER_TIME, ST_WORKER_TIMESTAMP
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion
from threadpoolctl import threadpool_limits

from benchmarks.harness.problems import TENANT_ATTR, Config, Pool, Task

# Anything with `TrialScheduler`'s methods as of Syne Tune 0.16, whichever version is installed.
Scheduler = Any


class Report(NamedTuple):
    time: float
    tenant: str
    trial_id: int
    step: int
    value: float
    truth: float | None = None  # If the value is noisy.

    @property
    def true_value(self) -> float:
        return self.value if self.truth is None else self.truth


class Recommendation(NamedTuple):
    """What the scheduler would have its tenant take, from a time on."""

    time: float
    report: Report
    estimate: Any  # The answer of `recommend`.


class Outlook(NamedTuple):
    """What the scheduler expected, after a report, from as many worker seconds again as the tenant had had."""

    report: Report
    seconds: float
    answer: Any


class Interval(NamedTuple):
    """One run of a trial on a worker, start-up included. The horizon ends the runs that are still going."""

    tenant: str
    trial_id: int
    start: float
    end: float


@dataclass
class Trace:
    """Everything that happened in one simulation."""

    pool: Pool
    scheduler: Scheduler
    reports: list[Report] = field(default_factory=list)
    intervals: list[Interval] = field(default_factory=list)
    recommendations: list[Recommendation] = field(default_factory=list)
    outlooks: list[Outlook] = field(default_factory=list)
    cpu_seconds: float = 0.0


def simulate(pool: Pool, scheduler: Scheduler, *, recommending: bool = False) -> Trace:
    """Runs `scheduler` on `pool` until the horizon, or until it has nothing left to run.

    If `recommending`, a scheduler that can recommend is asked to after every report, and for its outlook.
    """
    with threadpool_limits(1):
        return _Simulation(pool, scheduler, recommending and hasattr(scheduler, "recommend")).run()


@dataclass
class _Job:
    """A trial's training script and its checkpoint."""

    trial: Trial
    task: Task
    values: Sequence[float]
    truths: Sequence[float]
    seconds: Sequence[float]  # Indexed by steps done, so it starts with 0.
    reports: list[Report] = field(default_factory=list)
    last_result: dict[str, Any] = field(default_factory=dict)
    paused: bool = False
    run_start: float = 0.0
    seconds_before_run: float = 0.0

    @property
    def steps_done(self) -> int:
        return len(self.reports)

    def run_seconds_at(self, step: int) -> float:
        return self.seconds[min(step, len(self.values))] - self.seconds_before_run


class _Simulation:
    def __init__(self, pool: Pool, scheduler: Scheduler, recommending: bool) -> None:
        self._pool, self._recommending = pool, recommending
        self._repeats: Counter[str] = Counter()  # By configuration.
        self._seconds: defaultdict[str, float] = defaultdict(float)  # By tenant, up to its reports.
        self._tasks = {task.name: task for task in pool.tasks}
        self._trace = Trace(pool, scheduler)
        self._jobs: list[_Job] = []
        self._next_reports: list[tuple[float, int]] = []  # A heap of (time, trial id), one for each busy worker.
        self._now = 0.0
        self._exhausted = False

    def run(self) -> Trace:
        self._fill_workers()
        while self._next_reports and self._next_reports[0][0] <= self._pool.horizon:
            self._now, trial_id = heapq.heappop(self._next_reports)
            self._report(self._jobs[trial_id])
            if self._recommending:
                self._note_recommendation(self._jobs[trial_id].task)
            # Like one poll of the tuner: deliver all that is due before asking for more work.
            if not self._next_reports or self._next_reports[0][0] > self._now:
                self._fill_workers()
        self._now = self._pool.horizon
        for _, trial_id in self._next_reports:
            self._end_run(self._jobs[trial_id])
        return self._trace

    def _fill_workers(self) -> None:
        while not self._exhausted and len(self._next_reports) < self._pool.workers:
            suggestion = self._call("suggest")
            if suggestion is None:
                self._exhausted = True  # The tuner never asks again either.
                return
            job = self._start(suggestion) if suggestion.spawn_new_trial_id else self._resume(suggestion)
            job.run_start, job.seconds_before_run = self._now, job.seconds[job.steps_done]
            self._train_one_step(job)

    def _start(self, suggestion: TrialSuggestion) -> _Job:
        if suggestion.checkpoint_trial_id is not None:
            raise ValueError(
                f"checkpoint_trial_id={suggestion.checkpoint_trial_id} must be None for a new trial: "
                "a curve belongs to one configuration"
            )
        config = dict(suggestion.config)
        task = self._task_of(config)
        truth, key = task.curve(config), repr([task.name, *(config[name] for name in task.config_space)])
        values, seconds = truth if task.draw is None else task.draw(config, self._repeats[key])
        self._repeats[key] += 1
        trial = Trial(trial_id=len(self._jobs), config=config, creation_time=datetime.fromtimestamp(self._now))
        # Lists would take four times the memory, which the benchmark of many tenants would put down to the scheduler.
        self._jobs.append(_Job(trial, task, array("d", values), array("d", truth.values), array("d", [0.0, *seconds])))
        self._call("on_trial_add", trial=trial)
        return self._jobs[-1]

    def _resume(self, suggestion: TrialSuggestion) -> _Job:
        trial_id: int = suggestion.checkpoint_trial_id
        if not (0 <= trial_id < len(self._jobs) and self._jobs[trial_id].paused):
            raise ValueError(f"checkpoint_trial_id={trial_id} must be a paused trial with steps left")
        job = self._jobs[trial_id]
        job.paused = False
        if suggestion.config is not None:
            job.trial.config = dict(suggestion.config)
        return job

    def _task_of(self, config: Config) -> Task:
        # A scheduler for a single tenant need not name it.
        name = config.get(TENANT_ATTR, self._pool.tasks[0].name if len(self._tasks) == 1 else None)
        if name not in self._tasks:
            raise ValueError(f"config[{TENANT_ATTR!r}]={name!r} must be one of {', '.join(self._tasks)}")
        return self._tasks[name]

    def _train_one_step(self, job: _Job) -> None:
        due = job.run_start + self._pool.startup_seconds + job.run_seconds_at(job.steps_done + 1)
        heapq.heappush(self._next_reports, (due, job.trial.trial_id))

    def _report(self, job: _Job) -> None:
        task, step = job.task, job.steps_done + 1
        if step > len(job.values):  # It was paused at the step where it would have ended by itself.
            self._complete(job)
            return
        truth = None if task.draw is None else job.truths[step - 1]
        job.reports.append(Report(self._now, task.name, job.trial.trial_id, step, job.values[step - 1], truth))
        self._trace.reports.append(job.reports[-1])
        self._seconds[task.name] += self._now - max(job.run_start, job.reports[-2].time if step > 1 else 0.0)
        job.last_result = {
            task.metric: job.values[step - 1],
            ST_WORKER_TIME: job.run_seconds_at(step),
            ST_WORKER_TIMESTAMP: self._now,
            ST_TUNER_TIME: self._now,
        }
        if task.resource_attr is not None:
            job.last_result[task.resource_attr] = step
        decision = self._call("on_trial_result", trial=job.trial, result=job.last_result)
        if decision in (SchedulerDecision.PAUSE, SchedulerDecision.STOP):
            job.paused = decision == SchedulerDecision.PAUSE and step < task.max_resource
            self._call("on_trial_remove", trial=job.trial)
            self._end_run(job)
        elif step < len(job.values):
            self._train_one_step(job)
        else:
            self._complete(job)

    def _complete(self, job: _Job) -> None:
        self._call("on_trial_complete", job.trial, job.last_result)  # The one call the tuner makes without keywords.
        self._end_run(job)

    def _note_recommendation(self, task: Task) -> None:
        if (estimate := self._call("recommend", task.name)) is not None:
            report = self._jobs[estimate.trial_id].reports[int(estimate.resource or 1) - 1]
            self._trace.recommendations.append(Recommendation(self._now, report, estimate))
        if hasattr(self._trace.scheduler, "outlook") and (report := self._trace.reports[-1]).tenant == task.name:
            seconds = self._seconds[task.name]
            self._trace.outlooks.append(Outlook(report, seconds, self._call("outlook", task.name, seconds)))

    def _end_run(self, job: _Job) -> None:
        self._trace.intervals.append(Interval(job.task.name, job.trial.trial_id, job.run_start, self._now))

    def _call(self, method: str, *args: Any, **kwargs: Any) -> Any:
        started = time.process_time()
        answer = getattr(self._trace.scheduler, method)(*args, **kwargs)
        self._trace.cpu_seconds += time.process_time() - started
        return answer
