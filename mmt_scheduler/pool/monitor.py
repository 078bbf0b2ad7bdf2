"""Following the runs: their reports become events, and it is decided when each run ends."""

import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mmt_scheduler.pool.events import Reported, TenantState
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.timing import Split, TrialTimer, number, time_of, time_since_creation
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules import Verdict

logger = logging.getLogger(__name__)

Result = Mapping[str, Any]
OVERRAN = "it ran far past its predicted time"


class Ending(NamedTuple):
    state: TrialState
    reason: str = ""


class RunMonitor:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._timers: dict[int, TrialTimer] = {}
        self._overran: set[int] = set()
        self._unusable: dict[int, list[str]] = {}  # the keys of a trial's latest report that could not be used

    def take_reports(self, trial: Trial, results: Iterable[Result], created: float | None = None) -> bool:
        """Take a running trial's reports. Returns whether it goes on; if not, its state says why.

        All are recorded before the run is ended, since its checkpoint has moved on with them.
        """
        study, ending = self._pool.state.owners[trial.id], None
        for result in results:
            if (excess := self._over_memory(study, trial, result)) is not None:
                ending = excess
                break
            if self._record(study, trial, result, created):
                if ending is None or trial.at_rung:
                    ending = self._ending(study, trial)
            elif (
                not trial.resources and number(result.get(study.tenant.resource_attr or "")) >= study.ledger.levels[-1]
            ):
                ending = self._without_results(trial)
        ending = ending or self.interruption(study, trial)
        if ending is not None:
            self.end(trial, ending)
        return ending is None

    def catch_up(self, trial: Trial, results: Iterable[Result]) -> None:
        """Take the reports of a run that nobody was following. The first of them may be on record already."""
        study = self._pool.state.owners[trial.id]
        usable = [result for result in results if self._resource(study, trial, result) is not None]
        run = study.usage.runs[trial.id]
        heard = run.reports
        if not heard and trial.resources and run.started is not None:
            # The controller may have died before this run began, and then these are the previous run's.
            usable = [result for result in usable if (time_of(result) or math.inf) >= run.started]
        self._timers[trial.id] = timer = TrialTimer(study.tenant.cost_attr)
        for index, result in enumerate(usable[:heard]):
            timer.split(result, None, index == 0, 1.0)
        self.note(trial, usable[heard:])

    def note(self, trial: Trial, results: Iterable[Result]) -> None:
        """Record the reports of a run that is over, and so not to be judged."""
        for result in results:
            self._record(self._pool.state.owners[trial.id], trial, result, None)

    def exited(self, trial: Trial, *, resumable: bool = False, detail: str = "") -> None:
        """The trial's script has exited without an error."""
        study = self._pool.state.owners[trial.id]
        if not trial.resources:
            state, reason = self._without_results(trial)
            self.end(trial, Ending(state, reason + detail))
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
        cut_short = TrialState.STOPPED if trial.resources else TrialState.FAILED
        if tenant.timeout is not None and trial.worker_seconds + silence >= tenant.timeout:
            return Ending(cut_short, f"it timed out after {tenant.timeout:g} s")
        if run.seconds + silence >= run.overdue_after:
            retry = tenant.on_overrun == "requeue" and trial.id not in self._overran
            return Ending(TrialState.REQUEUED if retry else cut_short, OVERRAN)
        goal = study.goal_reached(pool.now)
        if study.state is TenantState.ACTIVE and goal is None:
            return None
        if trial.resources and not study.ledger.has_resource and study.ledger.best is trial and goal is not None:
            return Ending(TrialState.COMPLETED)
        waits_at_rung = trial.at_rung and math.isfinite(trial.rung_loss)
        reason = f"its tenant {goal}" if goal else f"its tenant is {study.state.value}"
        return Ending(TrialState.PAUSED if waits_at_rung else TrialState.REQUEUED, reason)

    def end(self, trial: Trial, ending: Ending) -> None:
        self._pool.end(trial, *ending, seconds=self._unmeasured_seconds(trial, ending))
        self._unusable.pop(trial.id, None)
        if ending.reason == OVERRAN:
            self._overran.add(trial.id)
        if trial.is_over:
            self._timers.pop(trial.id, None)

    def _unmeasured_seconds(self, trial: Trial, ending: Ending) -> float:
        """What an ending run took beyond what its reports and the clock show."""
        return 0.0

    def _over_memory(self, study: Study, trial: Trial, result: Result) -> Ending | None:
        tenant = study.tenant
        if tenant.memory is None or tenant.memory_attr is None or tenant.memory_attr not in result:
            return None
        used = number(result[tenant.memory_attr])
        self._pool.planner(study).view.memory.saw(trial, used, tenant.memory)
        over = used > tenant.memory
        return Ending(TrialState.FAILED, f"it used {used:g} GB, and its limit is {tenant.memory:g}") if over else None

    def _resource(self, study: Study, trial: Trial, result: Result) -> float | None:
        """None for a report that cannot be used."""
        tenant = study.tenant
        resource = number(result.get(tenant.resource_attr)) if tenant.resource_attr else trial.resource + 1
        return resource if tenant.metric in result and abs(resource) < 1e18 else None

    def _record(self, study: Study, trial: Trial, result: Result, created: float | None) -> bool:
        """Returns whether the report took the curve further."""
        time, resource = self._time(study, trial, result), self._resource(study, trial, result)
        if resource is None:
            self._unusable[trial.id] = [key for key in result if not key.startswith("st_")]
            return False
        is_new, was_repeating = not trial.resources or resource > trial.resource, study.repeats_itself
        split = self._split(study, trial, result, time, created, resource - trial.resource if is_new else 1.0)
        self._pool.record(Reported(trial.id, resource, number(result[study.tenant.metric]), *split, time))
        if study.repeats_itself and not was_repeating:
            logger.warning(
                "Tenant %r trains from the start again after a pause. Save checkpoints in --st_checkpoint_dir to "
                "avoid that; until then its trials are paused less.",
                study.tenant.name,
            )
        return is_new

    def _time(self, study: Study, trial: Trial, result: Result) -> float | None:
        """One script's wrong clock must not move the pool's."""
        now, time, earliest = self._pool.now, time_of(result), study.usage.runs[trial.id].last_heard
        return now if now is None or time is None or earliest is None else min(max(time, earliest), now)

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
        if trial.id not in self._unusable:
            return Ending(TrialState.FAILED, "it ended without a report")
        tenant = self._pool.state.owners[trial.id].tenant
        needed = " and ".join(repr(key) for key in (tenant.metric, tenant.resource_attr) if key)
        reported = [key[:80] for key in self._unusable[trial.id][:20]]
        return Ending(TrialState.FAILED, f"it must report {needed}, but reported {reported}")

    def _ending(self, study: Study, trial: Trial) -> Ending | None:
        """How a report that took the curve further ends the run, if it does."""
        ledger = study.ledger
        if not ledger.has_resource:
            return None
        if trial.rung == ledger.top:
            return Ending(TrialState.COMPLETED)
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
