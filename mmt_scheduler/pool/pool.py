"""The engine: it turns requests for work, and the ends of runs, into events."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple, Protocol

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.models.transfer.sources import Source
from mmt_scheduler.pool import events
from mmt_scheduler.pool.actors import Change
from mmt_scheduler.pool.allocator import Allocator, Bid
from mmt_scheduler.pool.events import Decision, Event, TenantState, Worker
from mmt_scheduler.pool.planner import Planner
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tables import Recommendation, recommendation_of
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.timed_calls import Busy, TimedCalls
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.space import Config

logger = logging.getLogger(__name__)

# Failures in a row that halt a tenant: before its first result, and once its script is known to work.
MAX_FAILURES_AT_FIRST, MAX_FAILURES_LATER = 8, 20
MAX_LOST_RUNS = 3
MANY_TENANTS = 500  # Beyond that each waits long for its turn, and their memory matters more than their caches.


class Store(Protocol):
    """Where events go before they take effect."""

    def append(self, event: Event) -> None: ...

    def note(self, change: Change) -> None: ...

    def check(self, event: Event) -> None: ...

    def transaction(self) -> AbstractContextManager[None]: ...


class Assignment(NamedTuple):
    tenant: str
    trial: Trial
    config: Config  # as the script is to get it
    is_new: bool
    end: float | None  # the resource at which the run ends by itself


class Pool:
    def __init__(self, policy: Policy, seed: int) -> None:
        self.policy, self.seed = policy, seed
        self.store: Store | None = None
        self.recorded = 0
        self.now: float | None = None  # while nobody tells the time, a run is charged only what it reports
        self.timed_calls: TimedCalls | None = None  # on a real clock
        self.log_location: str | None = None  # where searchers' errors can be read
        self._seconds_each = math.inf  # of worker time for an active tenant, until a known deadline
        self._past: list[tuple[Tenant, Ledger]] = []
        self.restore([])

    def restore(self, history: Iterable[Event]) -> None:
        """Become the pool that these events describe."""
        state = PoolState(getattr(self.policy, "floor", 0.1))
        state.replay(history)
        self.become(state)

    def become(self, state: PoolState) -> None:
        self.state = state
        self._allocator = Allocator(state, self.policy, np.random.default_rng([self.seed, state.turns]))
        self._related = RelatedStudies()
        self._planners: dict[str, Planner] = {}
        self._stale = dict(state.studies)  # those whose rows in the allocator are out of date
        for tenant, ledger in self._past:
            self._teach(tenant, ledger)
        for study in state.studies.values():
            self._forget_models(study)

    def learn_from(self, tenant: Tenant, ledger: Ledger) -> None:
        """Take in a past study, which has been read as if it were the tenant's."""
        self._past.append((tenant, ledger))
        self._teach(tenant, ledger)

    def record(self, event: Event) -> None:
        if self.store is not None:
            self.store.append(event)
        study = self.state.apply(event)
        self.recorded += 1
        if study is None:
            return
        self._stale[study.tenant.name] = study
        if isinstance(event, events.OthersReported | events.TrialLocated):
            return
        if isinstance(event, events.Reported) and not study.ledger.trials[event.trial_id].at_rung:
            return
        self._related.news += 1
        if isinstance(event, events.TenantAdded):
            self._stale |= self.state.studies if len(self.state.studies) == 2 else {}  # the first needed no price
        if _outdates_models(event):
            self._forget_models(study)
        elif study.tenant.name in self._planners:
            self._planners[study.tenant.name].invalidate()

    def all_or_nothing(self) -> AbstractContextManager[None]:
        """The events recorded within survive a crash together, or not at all."""
        return nullcontext() if self.store is None else self.store.transaction()

    def check_storable(self, event: Event) -> None:
        if self.store is not None:
            self.store.check(event)

    def assign(
        self,
        *,
        exceed_caps: bool = False,
        has_room: Callable[[Tenant], bool] | None = None,
        is_passed_over: Callable[[Tenant], bool] | None = None,
        worker: Worker | None = None,
        to_the_top: Callable[[], bool] | None = None,
    ) -> Assignment | None:
        """Give a free worker its next run. None when no tenant can use it now.

        When the winner needs more than is free the worker waits, or small trials would keep it out for ever. A user's
        own `worker` serves only tenants with `own_workers`, and the backend's only the others. While `to_the_top`
        holds, no script is told to end at a lower rung.
        """
        while (choice := self._choose(exceed_caps, worker, is_passed_over)) is not None:
            name, decision = choice
            if has_room is not None and not has_room(self.state.studies[name].tenant):
                return None
            try:
                assignment = self._start(self.planner(self.state.studies[name]), decision, worker, to_the_top)
            except Busy:
                self._stale[name] = self.state.studies[name]
                continue
            if assignment is not None:
                return assignment
        return None

    def foresee(self, seconds_left: float, workers: int) -> None:
        """Tell the pool how long it has yet to run. Tenants hear of it whenever that has changed by a tenth."""
        active = sum(account.active for account in self.state.groups[False].accounts)
        seconds = max(seconds_left, 0.0) * min(max(workers, 1) / max(active, 1), 1.0)
        if not 0.9 * self._seconds_each <= seconds <= 1.1 * self._seconds_each:
            self._seconds_each = seconds
            for name, planner in self._planners.items():
                if planner.foresee(seconds):
                    self._stale[name] = planner.study

    def attend_to_slow_methods(self) -> None:
        """Let tenants whose answers have come bid again, and halt those whose time is up."""
        for name, overruns in self.timed_calls.collect().items() if self.timed_calls else ():
            study = self._stale[name] = self.state.studies[name]
            limit = study.tenant.decision_seconds
            late = [overrun.method for overrun in overruns if time.monotonic() > overrun.since + limit]
            if study.state is not TenantState.ACTIVE:
                self._drop_planner(name)
            elif late:
                self.halt(study, f"{late[0]} had not answered after decision_seconds={limit:g}")

    def must_yield(self, study: Study, trial: Trial) -> bool:
        """Whether another tenant should have the worker of a trial that deserves to go on."""
        run, planner = study.usage.runs[trial.id], self.planner(study)
        if run.seconds >= tuned.STAYING * study.restarts.resume(trial.training_seconds):
            allocator, name = self._updated_allocator(besides=study), study.tenant.name
            lease = self.state.leases.by_trial.get(trial.id)
            worker = None if lease is None else lease.worker
            if allocator.has_rivals(name, worker):
                price = planner.price_of_going_on(trial) if allocator.wants_prices else None
                bid = planner.bid(price)
                allocator.post(study, bid._replace(gain=tuned.STAYING * bid.gain), keeps_worker=True)
                choice = allocator.choose(self.now, worker=worker)
                if choice is not None and choice[0] != name:
                    return True
        run.expected_seconds = run.seconds + planner.expected_seconds(trial, None, trial.rung + 1)
        return False

    def end(
        self, trial: Trial, state: TrialState, reason: str = "", *, lost: bool = False, seconds: float = 0.0
    ) -> None:
        """End a trial's run, and charge `seconds` on top; or, if it is not running, just move it to that state."""
        study = self.state.owners[trial.id]
        run, ended = study.usage.runs.get(trial.id), None
        if run is not None:
            seconds += run.silence(self.now)
            ended = run.last_heard if self.now is None else self.now
        self.record(events.RunEnded(trial.id, state, reason, seconds, ended, lost))
        if state is TrialState.FAILED:
            logger.warning("Trial %d of tenant %r failed: %s", self.state.label(trial), study.tenant.name, reason)
        if len(study.failures_in_a_row) >= (MAX_FAILURES_AT_FIRST if study.ledger.best is None else MAX_FAILURES_LATER):
            self.halt(study, _failures(study))
        self.settle(study)
        for name in study.payer.tenants if study.payer is not None and study.payer.is_spent() else ():
            self.settle(self.state.studies[name])

    def lose(self, trial: Trial, detail: str = "", *, was_killed: bool = False) -> None:
        """The trial's worker vanished, or its process was killed. Only the second is in the end held against it."""
        times = trial.lost_runs + 1
        if trial.lost_runs < MAX_LOST_RUNS:
            self.end(trial, TrialState.REQUEUED, "its worker was lost", lost=True)
        elif was_killed:
            reason = f"it was killed {times} times in a row, as happens when memory runs out{detail}"
            self.end(trial, TrialState.FAILED, reason, lost=True)
        else:
            self.end(trial, TrialState.STOPPED, f"its worker was lost {times} times{detail}", lost=True)

    def settle(self, study: Study) -> None:
        """Mark a tenant as finished if it has nothing left to do, or as failed if its methods keep raising."""
        if study.state is not TenantState.ACTIVE:
            return
        reason = self.why_finished(study)
        if (fault := self.planner(study).fault) is not None:
            self.halt(study, fault + (f"; see {self.log_location}" if self.log_location else ""))
        elif reason is not None:
            self.finish(study, reason)

    def finish(self, study: Study, reason: str) -> None:
        """A tenant none of whose trials has worked has failed, however few it was to run."""
        if study.failures_in_a_row and len(study.failures_in_a_row) == study.trials_counted:
            self.halt(study, _failures(study))
        else:
            self.record(events.TenantMoved(study.tenant.name, TenantState.FINISHED, reason))

    def why_finished(self, study: Study) -> str | None:
        reason = study.goal_reached()
        with suppress(Busy):
            if reason is None and (spent := study.why_spent()) is not None and self.planner(study).step() is None:
                return spent
        return reason

    def recommend(self, study: Study) -> Recommendation | None:
        return recommendation_of(self.state, study, self.planner(study).recommend())

    def planner(self, study: Study) -> Planner:
        name = study.tenant.name
        if name not in self._planners:
            self._planners[name] = Planner(study, self._related, self.seed)
            self._planners[name].foresee(self._seconds_each)
        self._planners[name].timed_calls = self.timed_calls
        return self._planners[name]

    def _drop_planner(self, name: str) -> None:
        self._planners.pop(name, None)
        if self.timed_calls is not None:
            self.timed_calls.abandon(name)

    def _teach(self, tenant: Tenant, ledger: Ledger) -> None:
        self._related.add(Source(tenant.space, ledger, tenant.first_metric, is_past=True))

    def _forget_models(self, study: Study) -> None:
        self._drop_planner(study.tenant.name)
        self._related.remove(study.ledger)
        if study.tenant.teaches_others:
            self._related.add(Source(study.tenant.space, study.ledger, study.tenant.first_metric))

    def halt(self, study: Study, reason: str) -> None:
        if study.is_live:
            logger.error("Tenant %r is halted: %s", study.tenant.name, reason)
            self.record(events.TenantMoved(study.tenant.name, TenantState.FAILED, reason))
            self._drop_planner(study.tenant.name)

    def _choose(
        self, exceed_caps: bool, worker: Worker | None, is_passed_over: Callable[[Tenant], bool] | None
    ) -> tuple[str, Decision] | None:
        allocator = self._updated_allocator()
        while (choice := allocator.choose(self.now, exceed_caps=exceed_caps, worker=worker)) is not None:
            study = self.state.studies[choice[0]]
            if is_passed_over is None or not is_passed_over(study.tenant):
                break
            allocator.post(study, None)
            self._stale[study.tenant.name] = study  # so that it bids again next time
        return choice

    def _updated_allocator(self, besides: Study | None = None) -> Allocator:
        while stale := [study for study in self._stale.values() if study is not besides]:
            for study in stale:
                self._allocator.post(study, self._bid(study))
                del self._stale[study.tenant.name]
                if len(self.state.studies) > MANY_TENANTS and study.tenant.name in self._planners:
                    self.planner(study).drop_caches()
        if besides is not None:
            self._stale[besides.tenant.name] = besides
        return self._allocator

    def _bid(self, study: Study) -> Bid | None:
        if study.state is not TenantState.ACTIVE or study.awaits_environment:
            return None
        if self.timed_calls is not None and self.timed_calls.is_busy(study.tenant.name):
            return None
        planner = self.planner(study)
        with suppress(Busy):
            if planner.step() is not None and planner.fault is None:
                price = planner.price() if self._allocator.wants_prices else None
                return planner.bid(price, would_wait=planner.must_wait())
            self.settle(study)
        return None

    def _start(
        self, planner: Planner, decision: Decision, worker: Worker | None, to_the_top: Callable[[], bool] | None
    ) -> Assignment | None:
        study, step = planner.study, planner.step()
        assert step is not None
        tenant, config = study.tenant, None
        if step.trial is None and (config := planner.new_config()) is None:
            if planner.fault is None:
                self.record(events.SearchExhausted(tenant.name))
            self.settle(study)
            return None
        trial_id = len(self.state.owners) if step.trial is None else step.trial.id
        until = study.ledger.top if step.until is None else min(step.until, study.ledger.top)
        if tenant.max_resource_attr and to_the_top is not None and to_the_top():
            until = study.ledger.top
        expected = planner.expected_seconds(step.trial, config, until)
        self.record(
            events.RunStarted(tenant.name, trial_id, config, step.bracket, until, expected, decision, self.now, worker)
        )
        trial = self.state.trial(trial_id)
        study.usage.runs[trial_id].overdue_after = planner.overdue_after(trial)
        # A script that loops over range(limit) gets to a rung only with a limit of one more.
        level = study.ledger.levels[until if tenant.max_resource_attr else -1]
        told = level + study.usage.runs[trial_id].is_told_one_more
        limit = {tenant.max_resource_attr: told} if tenant.max_resource_attr else {}
        end = level if study.ledger.has_resource else None
        return Assignment(tenant.name, trial, {**trial.config, **limit}, step.trial is None, end)


def _failures(study: Study) -> str:
    count, last = len(study.failures_in_a_row), study.failures_in_a_row[-1].reason
    return f"{count} trials in a row failed; the last: {last}" if count > 1 else f"its trial failed: {last}"


def _outdates_models(event: Event) -> bool:
    if isinstance(event, events.TenantChanged):
        return not event.changes.keys().isdisjoint(
            (
                "config_space",
                "limits",
                "reference",
                "beliefs",
                "searcher",
                "rule",
                "model",
                "learns_from_others",
                "teaches_others",
            )
        )
    return isinstance(event, events.TenantAdded | events.FailuresForgiven | events.ResultEdited | events.TrialRejected)
