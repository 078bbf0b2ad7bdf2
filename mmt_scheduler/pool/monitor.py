"""Following the runs: their reports become events, and it is decided when each run ends."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mmt_scheduler.launch.plan import number
from mmt_scheduler.pool.diagnosis import Diagnosis
from mmt_scheduler.pool.events import OthersReported, Reported, RungReached, TenantState
from mmt_scheduler.pool.other_values import numbers_in
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.timing import Split, TrialTimer, time_of, time_since_creation
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules import Verdict

Result = Mapping[str, Any]
OVERRAN = "it ran far past its predicted time"
NEARLY = 0.9  # of a rung. Trainers count epochs by batches, and fall a little short.
CLOCK_STEP_SECONDS = 60.0


class Ending(NamedTuple):
    state: TrialState
    reason: str = ""


class RunMonitor:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._timers: dict[int, TrialTimer] = {}
        self._overran: set[int] = set()
        self._diagnosis = Diagnosis()
        self.lets_runs_finish = False  # whether a run that has reached its end is left to exit by itself
        self.finishing: dict[int, tuple[Ending, float]] = {}  # those runs: how each will end, and by when

    def take_reports(self, trial: Trial, results: Iterable[Result], created: float | None = None) -> bool:
        """Take a running trial's reports. Returns whether it goes on; if not, its state says why.

        All are recorded before the run is ended, since its checkpoint has moved on with them.
        """
        study, ending = self._pool.state.owners[trial.id], None
        for result in results:
            fault = self._diagnosis.not_a_number(study, result) or self._over_memory(study, trial, result)
            if fault is not None:
                ending = Ending(TrialState.FAILED, fault)
                break
            if self._record(study, trial, result, created):
                if trial.id in self.finishing:  # It trains on.
                    ending = self.finishing[trial.id][0]
                elif ending is None or trial.at_rung:
                    ending = self._ending(study, trial)
            elif not trial.resources and _is_last_chance(study, result):
                ending = self._without_results(trial)
        if (ending := ending or self.interruption(study, trial)) is not None:
            self.conclude(trial, ending)
        return trial.state is TrialState.RUNNING

    def conclude(self, trial: Trial, ending: Ending) -> None:
        """End a run; but if it has reached its end, first let it save its model."""
        study = self._pool.state.owners[trial.id]
        has_arrived = ending.state is TrialState.COMPLETED or ends_itself(study, trial)
        is_ours = self.lets_runs_finish and trial.id not in self._pool.state.leases.by_trial
        if is_ours and has_arrived and ending.state is not TrialState.FAILED and trial.id not in self.finishing:
            self.finishing[trial.id] = ending, (self._pool.now or 0.0) + study.tenant.finish_seconds
        else:
            self.end(trial, ending)

    def catch_up(self, trial: Trial, results: Iterable[Result]) -> None:
        """Take the reports of a run that nobody was following. The first of them may be on record already."""
        study = self._pool.state.owners[trial.id]
        run = study.usage.runs[trial.id]
        if not run.reports and trial.resources and run.started is not None:
            # The controller may have died before this run began, and then these are the previous run's.
            results = [result for result in results if (time_of(result) or math.inf) >= run.started]
        self._timers[trial.id] = timer = TrialTimer(study.tenant.cost_attr)
        heard, others_heard = run.reports, run.other_reports
        for result in results:
            if self._resource(study, trial, result) is not None and heard:
                timer.split(result, None, heard == run.reports, 1.0)
                heard -= 1
            elif self._resource(study, trial, result) is None and others_heard:
                others_heard -= bool(self._others(study, trial, result))
            else:
                self.note(trial, [result])

    def note(self, trial: Trial, results: Iterable[Result]) -> None:
        """Record the reports of a run that is over, and so not to be judged."""
        for result in results:
            self._record(self._pool.state.owners[trial.id], trial, result, None)

    def exited(self, trial: Trial, *, resumable: bool = False, detail: str = "") -> None:
        """The trial's script has exited without an error."""
        study = self._pool.state.owners[trial.id]
        if (last := _lagging_result(study, trial)) is not None and not self.take_reports(trial, [last]):
            return
        if trial.id in self.finishing:
            self.end(trial, self.finishing[trial.id][0])
        elif not trial.resources:
            state, reason = self._without_results(trial)
            self.end(trial, Ending(state, reason + detail))
        elif self._stopped_just_short(study, trial):
            with self._pool.all_or_nothing():
                self._pool.record(RungReached(trial.id, study.ledger.levels[study.usage.runs[trial.id].until]))
                self.end(trial, self._pause(study, trial, Verdict.PAUSE) or Ending(TrialState.COMPLETED))
        elif resumable and trial.at_rung and trial.rung < study.ledger.top and study.usage.runs[trial.id].progressed:
            self.end(trial, Ending(TrialState.PAUSED))
        else:
            self.end(trial, Ending(TrialState.COMPLETED))

    def cut_off(self, trial: Trial) -> None:
        """End a run whose controller has stopped. Unless it had got where it was going, the trial goes first."""
        study = self._pool.state.owners[trial.id]
        run, ledger = study.usage.runs[trial.id], study.ledger
        if trial.rung == ledger.top or (trial.resources and not ledger.has_resource):
            self.end(trial, Ending(TrialState.COMPLETED))
        elif run.progressed and ends_itself(study, trial):
            self.end(trial, Ending(TrialState.PAUSED))
        else:
            self.end(trial, Ending(TrialState.REQUEUED, "the controller stopped"))

    def interruption(self, study: Study, trial: Trial) -> Ending | None:
        """What ends a run whatever its results: its tenant's state, its budget, or the time it has taken."""
        tenant, pool, run = study.tenant, self._pool, study.usage.runs[trial.id]
        silence = run.silence(pool.now)
        if study.state is TenantState.CANCELLED:
            return Ending(TrialState.STOPPED, "its tenant was cancelled")
        if trial.id in self.finishing:
            ending, deadline = self.finishing[trial.id]
            late = f"it was ended finish_seconds={tenant.finish_seconds:g} after its last step"
            # An idle run's script has ended, and its machine is putting its files away.
            return ending._replace(reason=late) if (pool.now or 0.0) >= deadline and run.idle_since is None else None
        cut_short = TrialState.STOPPED if trial.resources else TrialState.FAILED
        if tenant.timeout is not None and trial.worker_seconds + silence >= tenant.timeout:
            return Ending(cut_short, f"it timed out after {tenant.timeout:g} s")
        if run.seconds + silence >= run.overdue_after:
            retry = tenant.on_overrun == "requeue" and trial.id not in self._overran
            return Ending(TrialState.REQUEUED if retry else cut_short, OVERRAN)
        goal = study.goal_reached(pool.now)
        if study.state is TenantState.ACTIVE and goal is None:
            return None
        if trial.resources and not study.ledger.has_resource and study.ledger.is_on_front(trial) and goal is not None:
            return Ending(TrialState.COMPLETED)
        waits_at_rung = trial.at_rung and math.isfinite(trial.rung_loss)
        reason = f"its tenant {goal}" if goal else f"its tenant is {study.state.value}"
        return Ending(TrialState.PAUSED if waits_at_rung else TrialState.REQUEUED, reason)

    def end(self, trial: Trial, ending: Ending) -> None:
        if ending == (TrialState.COMPLETED, "") and math.isinf(min(trial.losses, default=0.0)):
            ending = ending._replace(reason="none of its results is finite")
        self._pool.end(trial, *ending, seconds=self._unmeasured_seconds(trial, ending))
        self.finishing.pop(trial.id, None)
        self._diagnosis.run_ended(self._pool.state.owners[trial.id], trial)
        if ending.reason == OVERRAN:
            self._overran.add(trial.id)
        if trial.is_over:
            self._timers.pop(trial.id, None)

    def _unmeasured_seconds(self, trial: Trial, ending: Ending) -> float:
        """What an ending run took beyond what its reports and the clock show."""
        return 0.0

    def _over_memory(self, study: Study, trial: Trial, result: Result) -> str | None:
        tenant = study.tenant
        if tenant.memory is None or tenant.memory_attr is None or tenant.memory_attr not in result:
            return None
        used = number(result[tenant.memory_attr])
        self._pool.planner(study).view.memory.saw(trial, used, tenant.memory)
        return f"it used {used:g} GB, and its limit is {tenant.memory:g}" if used > tenant.memory else None

    def _stopped_just_short(self, study: Study, trial: Trial) -> bool:
        run = study.usage.runs[trial.id]
        level = study.ledger.levels[run.until]
        is_told = bool(study.tenant.max_resource_attr) and trial.rung < run.until < study.ledger.top
        return is_told and run.progressed and trial.resource >= min(level - 1, NEARLY * level)

    def _resource(self, study: Study, trial: Trial, result: Result) -> float | None:
        """None for a report that cannot be used."""
        tenant = study.tenant
        resource = number(result.get(tenant.resource_attr)) if tenant.resource_attr else trial.resource + 1
        return resource if result.get(tenant.first_metric) is not None and abs(resource) < 1e18 else None

    def _record(self, study: Study, trial: Trial, result: Result, created: float | None) -> bool:
        """Returns whether the report took the curve further."""
        time, resource = self._time(study, trial, result), self._resource(study, trial, result)
        others = self._others(study, trial, result)
        if resource is None:
            self._diagnosis.saw_no_result(trial, result)
            if others:
                level = number(result.get(study.tenant.resource_attr or ""))
                self._pool.record(OthersReported(trial.id, level if math.isfinite(level) else None, others))
            return False
        is_new = not trial.resources or resource > trial.resource
        split = self._split(study, trial, result, time, created, resource - trial.resource if is_new else 1.0)
        self._pool.record(
            Reported(trial.id, resource, number(result[study.tenant.first_metric]), *split, time, others or None)
        )
        return is_new

    def _others(self, study: Study, trial: Trial, result: Result) -> dict[str, float]:
        tenant = study.tenant
        has_no_step = len(tenant.goals.objectives) > 1 and self._resource(study, trial, result) is None
        values = numbers_in(result, (None if has_no_step else tenant.first_metric, tenant.resource_attr))
        kept = study.others[trial.id].admitted(values) if values else values
        if len(kept) < len(values):
            self._diagnosis.saw_too_many_names(study)
        for name in tenant.goals.reported[1:]:  # Read as leniently as the first metric, and never left out.
            if (value := values.get(name, result.get(name))) is not None:
                kept[name] = number(value)
        return kept

    def _time(self, study: Study, trial: Trial, result: Result) -> float | None:
        """One script's wrong clock must not move the pool's."""
        now, time, run = self._pool.now, time_of(result), study.usage.runs[trial.id]
        if now is None or run.last_heard is None:
            return now
        latest = min(now, max(run.idle_since or now, run.last_heard))
        if time is None or time < run.last_heard - CLOCK_STEP_SECONDS:
            return latest
        return min(max(time, run.last_heard), latest)

    def _split(
        self, study: Study, trial: Trial, result: Result, time: float | None, created: float | None, advance: float
    ) -> Split:
        run = study.usage.runs[trial.id]
        if trial.id not in self._timers:
            self._timers[trial.id] = TrialTimer(study.tenant.cost_attr)
        if run.last_heard is None:
            waited = None if trial.resources else time_since_creation(result, created)
        else:
            waited = None if time is None else max(time - run.last_heard, 0.0)
        split = self._timers[trial.id].split(result, waited, not run.reports, advance)
        if self._pool.now is not None and waited is not None and study.tenant.cost_attr not in result:
            # The worker was held for as long as the clock says, whatever the script does.
            return split._replace(seconds=waited - (split.startup or 0.0))
        return split

    def _without_results(self, trial: Trial) -> Ending:
        return Ending(TrialState.FAILED, self._diagnosis.why_no_result(self._pool.state.owners[trial.id], trial))

    def _ending(self, study: Study, trial: Trial) -> Ending | None:
        """How a report that took the curve further ends the run, if it does."""
        ledger = study.ledger
        if not ledger.has_resource:
            return None
        if trial.rung == ledger.top:
            is_measuring = trial.at_rung and ledger.lacks_values(trial)
            return None if is_measuring else Ending(TrialState.COMPLETED)
        if (interruption := self.interruption(study, trial)) is not None:
            return interruption
        verdict = self._pool.planner(study).judge(trial)
        if verdict is Verdict.STOP:
            return Ending(TrialState.STOPPED, "its rule stopped it")
        return self._pause(study, trial, verdict)

    def _pause(self, study: Study, trial: Trial, verdict: Verdict) -> Ending | None:
        """Whether a trial that its rule has not stopped gives up its worker."""
        if ends_itself(study, trial) or verdict is Verdict.PAUSE:
            return Ending(TrialState.PAUSED)
        yields = verdict is Verdict.PROMOTE and self._pool.must_yield(study, trial)
        return Ending(TrialState.PAUSED) if yields else None


def ends_itself(study: Study, trial: Trial) -> bool:
    """Whether the script has got as far as it was told to run."""
    return bool(study.tenant.max_resource_attr) and trial.rung >= study.usage.runs[trial.id].until


def _is_last_chance(study: Study, result: Result) -> bool:
    """Whether no result can follow this report. One of several metrics may be measured after the last step."""
    tenant = study.tenant
    return (
        len(tenant.goals.objectives) == 1 and number(result.get(tenant.resource_attr or "")) >= study.ledger.levels[-1]
    )


def _lagging_result(study: Study, trial: Trial) -> Result | None:
    """The first of several metrics, at the last step of the others, if it was reported only earlier or with no step."""
    tenant, curves = study.tenant, study.others[trial.id].curves if trial.id in study.others else {}
    steps = [
        at for name in tenant.goals.objectives[1:] if name in curves for at in curves[name][0] if at > trial.resource
    ]
    values = (
        curves[tenant.first_metric][1]
        if tenant.first_metric in curves
        else [tenant.sign * loss for loss in trial.losses]
    )
    if tenant.resource_attr is None or not steps or not values:
        return None
    return {tenant.first_metric: values[-1], tenant.resource_attr: max(steps)}
