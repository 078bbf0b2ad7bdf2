"""One tenant's state, and how each event changes it."""

import dataclasses
import math
from collections import Counter, defaultdict, deque
from typing import Any

from mmt_scheduler.models.cost.restarts import RestartCosts
from mmt_scheduler.models.progress import Calibration, Outlook, Progress
from mmt_scheduler.pool.events import OthersReported, Reported, ResultEdited, RunEnded, RunStarted, TenantState
from mmt_scheduler.pool.members import TENANT_CEILINGS, Member
from mmt_scheduler.pool.other_values import OtherValues
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.usage import Run, Usage
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.records.trade_offs import TradeOffs
from mmt_scheduler.space import Config

# What the operator sets these to, the tenant's owner can lower and not raise.
CEILINGS = ("budget", "max_workers", *TENANT_CEILINGS)
MIN_RESULTS_TO_CONVERGE = 10  # Fewer can agree by chance.


class Study:
    def __init__(
        self, tenant: Tenant, pool_restarts: RestartCosts, calibration: Calibration, member: Member | None = None
    ) -> None:
        self.tenant, self.member = tenant, member
        self._ceilings = {key: getattr(tenant, key) for key in CEILINGS} if member is None else {}
        self.is_held = self.awaits_environment = False
        self.declared = tenant  # as its program or pool file last listed it
        self.state, self.reason = TenantState.ACTIVE, ""
        self.ledger = Ledger(tenant.levels)
        self.usage = Usage()
        self.restarts = RestartCosts(pool_restarts)
        self.progress = Progress(self.ledger, calibration)
        self.taken: set[bytes] = set()  # the keys of all points tried
        self.first_configs = deque(tenant.first_configs)
        self.queue: deque[Config] = deque()
        self.requeued: dict[int, int] = {}  # by trial, the rung where its run was to end
        self.exhausted = False
        self.others: dict[int, OtherValues] = defaultdict(OtherValues)  # by trial
        self.failures_in_a_row: list[Trial] = []
        self.repeats_itself = False
        self._forgiven = 0
        self._reports_zero = self._reaches_its_limit = False
        self._index_trade_offs()

    @property
    def counts_from_zero(self) -> bool:
        """Rather than check its model before training, and then count from 1."""
        return self._reports_zero and not self._reaches_its_limit

    @property
    def trials_counted(self) -> int:
        return len(self.ledger.trials) - self._forgiven

    @property
    def can_start(self) -> bool:
        """Whether the searcher may be asked for another trial."""
        limit = self.tenant.max_trials
        return not self.exhausted and (limit is None or self.trials_counted < limit) and not self.has_converged

    @property
    def has_converged(self) -> bool:
        """Whether as much time again is expected to gain less than the tenant's tolerance."""
        tolerance, ledger = self.tenant.tolerance, self.ledger
        if tolerance is None or ledger.reached(0) < MIN_RESULTS_TO_CONVERGE or not ledger.completed:
            return False
        return (outlook := self.outlook(self.usage.seconds)) is not None and outlook.gain < tolerance

    def outlook(self, seconds: float) -> Outlook | None:
        """None until there is a gain or a second result to judge by."""
        if not self.ledger.front or (self.ledger.reached(0) < 2 and not self.progress.pace(self.usage.seconds)):
            return None
        is_spent = self.exhausted and not self.ledger.running and not self.ledger.counts[TrialState.PAUSED]
        return self.progress.outlook(self.usage.seconds, 0.0 if is_spent else seconds)

    @property
    def trials_left(self) -> float:
        """At most."""
        if not self.can_start or self.state is not TenantState.ACTIVE:
            return 0
        untried = self.tenant.space.size - len(self.taken)
        return min((self.tenant.max_trials or math.inf) - self.trials_counted, untried)

    @property
    def is_live(self) -> bool:
        return self.state in (TenantState.ACTIVE, TenantState.PAUSED)

    @property
    def ceilings(self) -> dict[str, float]:
        """The operator's last word on this tenant, or else on its member."""
        own = {key: ceiling for key, ceiling in self._ceilings.items() if ceiling is not None}
        return own if self.member is None else self.member.settings.ceilings | own

    @property
    def has_room_in_queue(self) -> bool:
        """A queued configuration may pass `max_trials`, but not its ceiling."""
        return self.trials_counted + len(self.queue) < self.ceilings.get("max_trials", math.inf)

    @property
    def payer(self) -> Member | None:
        """The member whose budget and workers this tenant's runs count against."""
        return None if self.tenant.own_workers else self.member

    def goal_reached(self, now: float | None = None) -> str | None:
        """Why the tenant should have no more worker time, even for its running trials."""
        tenant = self.tenant
        if tenant.target is not None and self.ledger.lowest_loss <= tenant.sign * tenant.target:
            return f"reached its target of {tenant.target:g}"
        if tenant.budget is not None and self.usage.seconds + self.usage.unreported(now) >= tenant.budget:
            return f"used its budget of {tenant.budget:g} worker seconds"
        if (payer := self.payer) is not None and payer.is_spent(now):
            return f"used up {payer.name}'s budget of {payer.settings.budget:g} worker seconds"
        return None

    def why_spent(self) -> str | None:
        """Why no trial is running or can be added. A paused one may still be promoted."""
        if self.can_start or self.usage.runs:
            return None
        if self.has_converged and not self.exhausted:
            return f"converged to within its tolerance of {self.tenant.tolerance:g}"
        return "tried its whole space" if self.exhausted else f"ran its {self.tenant.max_trials} trials"

    def change(self, changes: dict[str, Any], declared: bool, sets_ceilings: bool) -> None:
        if sets_ceilings:
            self._ceilings |= {key: changes[key] for key in changes.keys() & CEILINGS}
        if declared:
            self.declared = dataclasses.replace(self.declared, **changes)
        weight = self.tenant.weight
        self.tenant = dataclasses.replace(self.tenant, **changes)
        # A new weight counts from now on, not for the time already used.
        self.usage.head_start += self.usage.seconds * (1 / weight - 1 / self.tenant.weight)
        self.exhausted = self.exhausted and changes.keys().isdisjoint(("searcher", "config_space"))
        if "config_space" in changes:
            for trial in self.ledger.trials.values():
                trial.point = self.tenant.space.encode(trial.config)
        if not changes.keys().isdisjoint(("points_to_evaluate", "config_space")):
            self._list_untried()
        if not changes.keys().isdisjoint(("limits", "reference")):
            self._start_over()

    def forgive_failures(self) -> None:
        for trial in self.failures_in_a_row:
            trial.is_forgiven = True
        self._forgiven += len(self.failures_in_a_row)
        self.failures_in_a_row, self.exhausted = [], False
        self.ledger.rewrite(None, {})
        self._index_trade_offs()
        self._list_untried()

    def _list_untried(self) -> None:
        space = self.tenant.space
        runs = Counter(space.key(trial.point) for trial in self.ledger.trials.values() if not trial.is_forgiven)
        self.taken.clear()
        self.taken.update(runs)
        self.first_configs = deque()
        for config in self.tenant.first_configs:  # One that is listed again is to be run again.
            runs[key := space.key(space.encode(config))] -= 1
            if runs[key] < 0:
                self.first_configs.append(config)

    def edit(self, event: ResultEdited) -> None:
        trial = self.ledger.trials[event.trial_id]
        loss = None if event.value is None else self.tenant.sign * event.value
        self.ledger.rewrite(trial, dict.fromkeys(trial.resources if event.resource is None else [event.resource], loss))
        self._start_over()

    def reject(self, trial: Trial, reason: str) -> None:
        trial.state, trial.reason = TrialState.FAILED, reason
        self.ledger.rewrite(trial, dict.fromkeys(trial.resources))
        self._start_over()

    def _start_over(self) -> None:
        self._index_trade_offs()
        self.progress.start_over(self.usage.seconds)

    def _index_trade_offs(self) -> None:
        goals = self.tenant.goals
        reports = ((trial_id, *report) for trial_id, others in self.others.items() for report in others.reports())
        self.ledger.trade_offs = None if goals.is_plain else TradeOffs(goals, self.ledger, reports)

    def _follow(self, trial: Trial, resource: float | None = None, others: dict[str, float] | None = None) -> None:
        if others:
            self.others[trial.id].add(resource, others)
        if self.ledger.trade_offs is not None:
            self.ledger.trade_offs.follow(trial, resource, others or {})

    def report_others(self, event: OthersReported) -> None:
        self._follow(self.ledger.trials[event.trial_id], event.resource, event.others)
        self.usage.runs[event.trial_id].other_reports += 1

    def reach_rung(self, trial: Trial, resource: float) -> None:
        self.ledger.report(trial, resource, trial.losses[-1], 0.0, trial.times[-1])
        self._follow(trial)

    def start_run(self, event: RunStarted, turn: int) -> Trial:
        if event.config is None:
            trial = self.ledger.trials[event.trial_id]
            self.requeued.pop(trial.id, None)
            self.ledger.set_state(trial, TrialState.RUNNING)
            trial.reason = ""
        else:
            trial = Trial(event.trial_id, event.config, self.tenant.space.encode(event.config), event.bracket)
            self.ledger.add(trial)
            self.taken.add(self.tenant.space.key(trial.point))
            for waiting in (self.queue, self.first_configs):
                if waiting and waiting[0] == event.config:
                    waiting.popleft()
                    break
        trained = trial.training_seconds if trial.resources else None
        self.usage.runs[trial.id] = Run(event.until, event.expected_seconds, event.time, event.time, trained)
        self.usage.runs[trial.id].is_told_one_more = self.counts_from_zero and event.until < self.ledger.top
        self.usage.last_turn = turn
        return trial

    def report(self, event: Reported) -> float:
        """Returns the worker seconds charged."""
        trial_id, resource, value, seconds, startup, time, others = event
        trial, run = self.ledger.trials[trial_id], self.usage.runs[trial_id]
        loss = self.tenant.sign * value if math.isfinite(value) else math.inf
        if (best := self.ledger.best) is None:
            run.gain = math.nan  # there is nothing to measure it from
        elif loss < best.best_loss and resource > 0:
            run.gain += best.best_loss - loss
        if not trial.resources or resource > trial.resources[-1]:
            self._reports_zero |= resource == 0
            self._reaches_its_limit |= resource >= self.ledger.levels[run.until] + run.is_told_one_more
            self.ledger.report(trial, resource, loss, seconds, time)
            if run.trained_before is not None:
                self.restarts.saw_resume(run.trained_before, run.repeated_seconds)
            run.trained_before, run.progressed = None, True
        else:
            self._repeat(trial, run, event, loss)
        if startup is not None:
            self.restarts.saw_startup(startup)
            seconds += startup
        self._follow(trial, resource, others)
        run.reports += 1
        run.last_heard = time
        self._charge(trial, run, seconds)
        if self.ledger.trade_offs is None or trial.at_rung:  # A front is too slow to make for each step.
            self.progress.note(self.usage.seconds)
        return seconds

    def end_run(self, event: RunEnded) -> Run | None:
        """Returns the run, unless the trial was not on a worker."""
        trial, run = self.ledger.trials[event.trial_id], self.usage.runs.pop(event.trial_id, None)
        self.ledger.set_state(trial, event.state)
        trial.reason = event.reason
        if self.ledger.trade_offs is not None:
            self._follow(trial)
            self.progress.note(self.usage.seconds)
        self.requeued.pop(trial.id, None)
        if event.state is TrialState.REQUEUED:
            self.requeued[trial.id] = self.ledger.top if run is None else run.until
        if run is not None:
            self._charge(trial, run, event.seconds)
            trial.lost_runs = (0 if run.progressed else trial.lost_runs) + event.lost
            if event.state is TrialState.FAILED or (event.lost and trial.is_over):
                self.failures_in_a_row.append(trial)
            elif run.progressed:
                self.failures_in_a_row = []
        return run

    def _repeat(self, trial: Trial, run: Run, event: Reported, loss: float) -> None:
        # A script may report a step twice, or check its model at step 0 whenever it starts.
        first = next((step for step in zip(trial.resources, trial.losses, strict=True) if step[0] > 0), (0.0, 0.0))
        is_from_the_start = 0 < event.resource <= first[0] and (event.resource < trial.resource or loss == first[1])
        self.ledger.repeat(trial, event.resource, loss)
        if run.progressed:
            trial.seconds[-1] += event.seconds
            return
        run.repeated_seconds += event.seconds
        self.repeats_itself = self.repeats_itself or is_from_the_start

    def _charge(self, trial: Trial, run: Run, seconds: float) -> None:
        run.seconds += seconds
        trial.worker_seconds += seconds
        self.usage.seconds += seconds
