"""The engine: it turns requests for work and reports into events."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler.models.commons import Donor, Neighbourhood
from mmt_scheduler.models.yardstick import Yardstick
from mmt_scheduler.pool import events
from mmt_scheduler.pool.events import Decision, Event, TenantState
from mmt_scheduler.pool.market import Bid, Market
from mmt_scheduler.pool.planner import Planner
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.stopwatch import Stopwatch, number, time_of, time_since_creation
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules import Verdict
from mmt_scheduler.rules.halving import makes_the_cut
from mmt_scheduler.space import Config

logger = logging.getLogger(__name__)

# A run that is worth going on keeps its worker until it has lasted this many times what its restart would cost.
QUANTUM = 4.0
MAX_FAILURES_AT_FIRST, MAX_FAILURES_LATER = 8, 20


class Assignment(NamedTuple):
    tenant: str
    trial: Trial
    config: Config  # as the script is to get it
    is_new: bool


class Pool:
    def __init__(self, policy: Policy, seed: int) -> None:
        self.policy, self.seed = policy, seed
        self.state = PoolState(getattr(policy, "floor", 0.1))
        self.now: float | None = None
        self.draining = False  # no more runs will be started, so a pause would be for ever
        self.listener: Callable[[Event], None] | None = None  # hears each event before it takes effect
        self._market = Market(self.state, policy, np.random.default_rng(seed))
        self._neighbourhood = Neighbourhood()
        self._yardsticks: defaultdict[str, Yardstick] = defaultdict(Yardstick)  # by metric
        self._planners: dict[str, Planner] = {}
        self._stopwatches: dict[int, Stopwatch] = {}
        self._unusable: dict[int, list[str]] = {}  # the keys of a trial's latest report that could not be used

    def record(self, event: Event) -> None:
        if self.listener is not None:
            self.listener(event)
        study = self.state.apply(event)
        yardstick = self._yardsticks[study.tenant.metric]
        if isinstance(event, events.TenantAdded):
            yardstick.ledgers.append(study.ledger)
            if study.tenant.teaches_others:
                self._neighbourhood.add(Donor(study.tenant.space, study.ledger, yardstick))
        if not isinstance(event, events.Reported) or self.state.trial(event.trial_id).at_rung:
            self._neighbourhood.news += 1
            yardstick.news += 1
            self._planner(study).invalidate()

    def assign(self, *, exceed_caps: bool = False) -> Assignment | None:
        """Give a free worker its next run. None when no tenant can use it now."""
        while bids := self._bids(exceed_caps):
            name, decision = self._market.choose(bids, self.now)
            assignment = self._start(bids[name].planner, decision)
            if assignment is not None:
                return assignment
        return None

    def report(self, trial: Trial, result: Mapping[str, Any], created: float | None = None) -> bool:
        """Take a running trial's report. Returns whether it goes on; if not, its state says why."""
        study = self.state.owners[trial.id]
        tenant, run = study.tenant, study.usage.runs[trial.id]
        time = time_of(result)
        if time is not None:
            self.now = time if self.now is None else max(self.now, time)
        resource = number(result.get(tenant.resource_attr)) if tenant.resource_attr else trial.resource + 1
        if tenant.metric not in result or not math.isfinite(resource):
            self._unusable[trial.id] = [key for key in result if not key.startswith("st_")]
            if not trial.resources and study.ledger.has_resource and resource >= study.ledger.levels[-1]:
                self.finish(trial)
            return trial.state is TrialState.RUNNING
        if trial.id not in self._stopwatches:
            self._stopwatches[trial.id] = Stopwatch(tenant.cost_attr)
        waited = None if time is None or run.last_heard is None else max(time - run.last_heard, 0.0)
        if run.last_heard is None and not trial.resources:
            waited = time_since_creation(result, created)
        is_new = not trial.resources or resource > trial.resource
        advance = resource - trial.resource if is_new else 1.0
        split = self._stopwatches[trial.id].split(result, waited, not run.reports, advance)
        repeated_before = study.repeats_itself
        self.record(events.Reported(trial.id, resource, number(result[tenant.metric]), *split, time))
        if study.repeats_itself and not repeated_before:
            logger.warning(
                "Tenant %r trains from the start again after a pause. Save checkpoints in --st_checkpoint_dir to "
                "avoid that; until then its trials are paused less.",
                tenant.name,
            )
        ending = self._ending(study, trial, is_new)
        if ending is not None:
            self.end(trial, *ending)
        return ending is None

    def finish(self, trial: Trial) -> None:
        """The trial's script has exited without an error."""
        tenant = self.state.owners[trial.id].tenant
        if trial.resources:
            self.end(trial, TrialState.COMPLETED)
        elif trial.id in self._unusable:
            needed = " and ".join(repr(key) for key in (tenant.metric, tenant.resource_attr) if key)
            self.end(trial, TrialState.FAILED, f"it must report {needed}, but reported {self._unusable[trial.id][:20]}")
        else:
            self.end(trial, TrialState.FAILED, "it ended without a report")

    def end(self, trial: Trial, state: TrialState, reason: str = "") -> None:
        study = self.state.owners[trial.id]
        run = study.usage.runs.get(trial.id)
        # A failure takes time too, and a tenant that is never charged would always be next.
        seconds = run.expected_seconds if run and not run.reports and state is TrialState.FAILED else 0.0
        self.record(events.RunEnded(trial.id, state, reason, seconds, run.last_heard if run else None))
        self._unusable.pop(trial.id, None)
        if trial.is_over:
            self._stopwatches.pop(trial.id, None)
        if state is TrialState.FAILED:
            logger.warning("Trial %d of tenant %r failed: %s", self.state.label(trial), study.tenant.name, reason)
            limit = MAX_FAILURES_AT_FIRST if study.ledger.best is None else MAX_FAILURES_LATER
            if study.failures_in_a_row >= limit:
                self._halt(study, f"{study.failures_in_a_row} trials in a row failed; the last: {reason}")
        self.settle(study)

    def settle(self, study: Study) -> None:
        """Mark a tenant as finished if it has nothing left to do."""
        if study.state is not TenantState.ACTIVE:
            return
        reason = study.goal_reached()
        if reason is None and not study.can_start and not study.usage.runs and self._planner(study).step() is None:
            reason = "tried its whole space" if study.exhausted else f"ran its {study.tenant.max_trials} trials"
        if reason is not None:
            self.record(events.TenantMoved(study.tenant.name, TenantState.FINISHED, reason))

    def _halt(self, study: Study, reason: str) -> None:
        if study.state is TenantState.ACTIVE:
            logger.error("Tenant %r is halted: %s", study.tenant.name, reason)
            self.record(events.TenantMoved(study.tenant.name, TenantState.FAILED, reason))

    def _planner(self, study: Study) -> Planner:
        name = study.tenant.name
        if name not in self._planners:
            self._planners[name] = Planner(study, self._yardsticks[study.tenant.metric], self._neighbourhood, self.seed)
        return self._planners[name]

    def _bids(self, exceed_caps: bool, besides: Study | None = None) -> dict[str, Bid]:
        bids, priced = {}, self._market.wants_prices
        for name, study in self.state.studies.items():
            if study.state is not TenantState.ACTIVE or study is besides:
                continue
            if not exceed_caps and self._market.held_back(study, self.now):
                continue
            planner = self._planner(study)
            if planner.step() is not None:
                bids[name] = Bid(planner, planner.price() if priced else None)
        return bids

    def _start(self, planner: Planner, decision: Decision) -> Assignment | None:
        study, step = planner.study, planner.step()
        assert step is not None
        tenant, config = study.tenant, None
        if step.trial is None and (config := planner.new_config()) is None:
            self.record(events.SearchExhausted(tenant.name))
            self.settle(study)
            return None
        trial_id = len(self.state.owners) if step.trial is None else step.trial.id
        until = study.ledger.top if step.until is None else min(step.until, study.ledger.top)
        expected = planner.expected_seconds(step.trial, config, until)
        self.record(events.RunStarted(tenant.name, trial_id, config, step.bracket, until, expected, decision, self.now))
        trial = self.state.trial(trial_id)
        limit = {tenant.max_resource_attr: study.ledger.levels[until]} if tenant.max_resource_attr else {}
        return Assignment(tenant.name, trial, {**trial.config, **limit}, step.trial is None)

    def _ending(self, study: Study, trial: Trial, is_new: bool) -> tuple[TrialState, str] | None:
        """How a report ends its trial's run, if it does."""
        ledger = study.ledger
        if ledger.has_resource and trial.rung == ledger.top:
            return TrialState.COMPLETED, ""
        if not ledger.has_resource or not is_new:
            return None
        if study.state is TenantState.CANCELLED:
            return TrialState.STOPPED, "its tenant was cancelled"
        if study.state is not TenantState.ACTIVE or study.goal_reached():
            return TrialState.PAUSED if trial.at_rung else TrialState.REQUEUED, ""
        verdict = self._planner(study).judge(trial)
        if verdict is Verdict.STOP:
            return TrialState.STOPPED, "its rule stopped it"
        if study.tenant.max_resource_attr and trial.rung >= study.usage.runs[trial.id].until:
            return (TrialState.COMPLETED if self.draining else TrialState.PAUSED), ""  # the script ends here anyway
        if self.draining and verdict is Verdict.PAUSE:
            goes_on = trial.rung < 0 or makes_the_cut(ledger, trial, hopeful=True)
            return None if goes_on else (TrialState.STOPPED, "its rule would have paused it")
        if verdict is Verdict.PAUSE or (verdict is Verdict.PROMOTE and self._must_yield(study, trial)):
            return TrialState.PAUSED, ""
        return None

    def _must_yield(self, study: Study, trial: Trial) -> bool:
        """Whether another tenant should have the worker of a trial that deserves to go on."""
        run, planner = study.usage.runs[trial.id], self._planner(study)
        yields = False
        if not self.draining and run.seconds >= QUANTUM * study.restarts.resume(trial.training_seconds):
            bids = self._bids(False, besides=study)
            if bids:
                price = planner.price_of_going_on(trial) if self._market.wants_prices else None
                bids[study.tenant.name] = Bid(planner, price)
                yields = self._market.choose(bids, self.now)[0] != study.tenant.name
        if not yields:
            run.expected_seconds = run.seconds + planner.expected_seconds(trial, None, trial.rung + 1)
        return yields
