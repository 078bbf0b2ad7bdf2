"""A pool's state: its events, applied in order. Nothing here decides anything."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from mmt_scheduler.checks import check_count, nearest_hint, refusal, require
from mmt_scheduler.models.cost.restarts import RestartCosts
from mmt_scheduler.models.progress import Calibration
from mmt_scheduler.pool import events
from mmt_scheduler.pool.events import Event, TenantState
from mmt_scheduler.pool.leases import Leases
from mmt_scheduler.pool.members import Account, Member
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.usage import Run
from mmt_scheduler.records import Trial

DECISIONS_KEPT = 1_000


class Interval(NamedTuple):
    """When a trial held a worker."""

    trial_id: int
    start: float
    end: float


@dataclass(slots=True)
class WorkerGroup:
    """Tenants that compete for the same workers, the backend's or users' own. Shares are of their group's time."""

    seconds: float = 0.0
    active_weight: float = 0.0
    running: int = 0
    accounts: list[Account] = field(default_factory=lambda: [Account(None)])  # by member's number
    level: float = 0.0  # what the accounts that compete have been served


class PoolState:
    def __init__(self, floor: float = 0.0) -> None:
        self.floor = floor  # the part of its fair share that every tenant is guaranteed
        self.studies: dict[str, Study] = {}
        self.members: dict[str, Member] = {}
        self.owners: dict[int, Study] = {}  # by trial
        self.labels: dict[int, int] = {}
        self.folders: dict[int, str] = {}  # by trial
        self.decisions: deque[events.RunStarted] = deque(maxlen=DECISIONS_KEPT)
        self.outcomes: deque[Run] = deque(maxlen=DECISIONS_KEPT)  # of those decisions
        self.intervals: list[Interval] = []
        self.restarts, self.calibration = RestartCosts(), Calibration()
        self.seconds = 0.0
        self.turns = 0
        self.groups = {False: WorkerGroup(), True: WorkerGroup()}  # by own_workers
        self.leases = Leases()
        self.hold = ""  # why no run can start

    def study(self, name: str) -> Study:
        if not isinstance(name, str) or name not in self.studies:
            raise refusal("tenant", name, f"the pool has no tenant of that name{nearest_hint(name, self.studies)}")
        return self.studies[name]

    def member(self, name: str) -> Member:
        if not isinstance(name, str) or name not in self.members:
            raise refusal("member", name, f"the pool has no member of that name{nearest_hint(name, self.members)}")
        return self.members[name]

    def trial(self, trial_id: int) -> Trial:
        return self.owners[trial_id].ledger.trials[trial_id]

    def label(self, trial: Trial) -> int:
        """The trial's id as the tuner and the user know it."""
        return self.labels.get(trial.id, trial.id)

    def group(self, study: Study) -> WorkerGroup:
        return self.groups[study.tenant.own_workers]

    def account(self, study: Study) -> Account:
        return self.group(study).accounts[0 if study.member is None else study.member.number]

    def guaranteed_share(self, study: Study) -> float:
        active_weight = max(self.group(study).active_weight, 1e-300)
        return max(study.tenant.min_share, self.floor * study.tenant.weight / active_weight)

    def labelled(self, label: int) -> Trial:
        """The latest trial that the user knows under an id."""
        check_count("trial_id", label, at_least=0)
        matches = [trial_id for trial_id, known_as in self.labels.items() if known_as == label]
        matches += [label] if label in self.owners and label not in self.labels else []
        require(bool(matches), "trial_id", label, "the pool has no trial with that id")
        return self.trial(max(matches))

    def replay(self, history: Iterable[Event]) -> None:
        for event in history:
            _HANDLERS[type(event)](self, event)

    def apply(self, event: Event) -> Study | None:
        """Returns the study that changed, if one did."""
        return _HANDLERS[type(event)](self, event)

    def _member_changed(self, event: events.MemberChanged) -> None:
        member = self.members.setdefault(event.name, Member(event.name, len(self.members) + 1))
        member.settings = member.settings.changed(event.changes)
        for group in self.groups.values():
            if member.number == len(group.accounts):
                group.accounts.append(Account(member))
            _level_up(group, group.accounts[member.number])

    def _pool_held(self, event: events.PoolHeld) -> None:
        self.hold = event.reason

    def _tenant_added(self, event: events.TenantAdded) -> Study:
        study = Study(
            event.tenant, self.restarts, self.calibration, None if event.member is None else self.members[event.member]
        )
        if study.member is not None:
            study.member.tenants.append(event.tenant.name)
        self._join(study)
        self.studies[event.tenant.name] = study
        return study

    def _tenant_changed(self, event: events.TenantChanged) -> Study:
        study = self.studies[event.name]
        weight = study.tenant.weight
        study.change(event.changes, event.declared, event.sets_ceilings)
        if study.state is TenantState.ACTIVE:
            self._count_active(study, 0, study.tenant.weight - weight)
        if "min_share" in event.changes:
            study.usage.owed_from = self.group(study).seconds
        return study

    def _environment_changed(self, event: events.EnvironmentChanged) -> Study:
        study = self.studies[event.name]
        study.awaits_environment = not event.is_ready
        _level_up(self.group(study), self.account(study))
        return study

    def _tenant_moved(self, event: events.TenantMoved) -> Study:
        study = self.studies[event.name]
        if study.state is TenantState.ACTIVE:
            self._count_active(study, -1, -study.tenant.weight)
        if event.state is TenantState.ACTIVE:
            self._join(study)
            study.failures_in_a_row = []
        study.state, study.reason = event.state, event.reason
        study.is_held = event.holds or (study.is_held and event.state is not TenantState.ACTIVE)
        return study

    def _join(self, study: Study) -> None:
        """Give a new or returning tenant a turn at once, but no claim to the time it was away."""
        usage, group = study.usage, self.group(study)
        usage.owed_from = group.seconds
        self._count_active(study, 1, study.tenant.weight)
        _level_up(group, self.account(study))
        if group.seconds:
            active = (other for other in self.studies.values() if other.state is TenantState.ACTIVE)
            others = (other for other in active if self.group(other) is group and other.member is study.member)
            served = [other.usage.head_start + other.usage.seconds / other.tenant.weight for other in others]
            usage.head_start = max(usage.head_start, min(served, default=0.0) - usage.seconds / study.tenant.weight)

    def _count_active(self, study: Study, count: int, weight: float) -> None:
        account = self.account(study)
        account.active += count
        account.active_weight += weight
        self.group(study).active_weight += weight

    def _failures_forgiven(self, event: events.FailuresForgiven) -> Study:
        study = self.studies[event.name]
        study.forgive_failures()
        return study

    def _search_exhausted(self, event: events.SearchExhausted) -> Study:
        study = self.studies[event.name]
        study.exhausted = True
        return study

    def _config_queued(self, event: events.ConfigQueued) -> Study:
        study = self.studies[event.name]
        study.queue.append(event.config)
        return study

    def _run_started(self, event: events.RunStarted) -> Study:
        study = self.owners[event.trial_id] = self.studies[event.name]
        trial = study.start_run(event, self.turns)
        self.leases.begin(event, trial.resource)
        self.turns += 1
        group = self.group(study)
        group.running += 1
        # A guarantee can take the operator's tenants far ahead, which says nothing of where the members are.
        if study.member is not None or not any(account.active for account in group.accounts[1:]):
            group.level = max(group.level, self.account(study).served)
        if study.payer is not None:
            study.payer.usage.runs[trial.id] = study.usage.runs[trial.id]
        self.decisions.append(event)
        self.outcomes.append(study.usage.runs[event.trial_id])
        return study

    def _trial_labelled(self, event: events.TrialLabelled) -> Study:
        self.labels[event.trial_id] = event.label
        return self.owners[event.trial_id]

    def _trial_located(self, event: events.TrialLocated) -> Study:
        self.folders[event.trial_id] = event.folder
        return self.owners[event.trial_id]

    def _others_reported(self, event: events.OthersReported) -> Study:
        study = self.owners[event.trial_id]
        study.report_others(event)
        return study

    def _rung_reached(self, event: events.RungReached) -> Study:
        study = self.owners[event.trial_id]
        study.reach_rung(self.trial(event.trial_id), event.resource)
        return study

    def _reported(self, event: events.Reported) -> Study:
        study = self.owners[event.trial_id]
        self._charge(study, study.report(event))
        self.leases.record(event)
        return study

    def _run_ended(self, event: events.RunEnded) -> Study:
        study = self.owners[event.trial_id]
        run = study.end_run(event)
        if run is not None:
            self.leases.close(event)
            self.group(study).running -= 1
            if study.payer is not None:
                del study.payer.usage.runs[event.trial_id]
            self._charge(study, event.seconds)
            study.usage.settle(run.seconds, self.guaranteed_share(study), self.group(study).seconds)
            if event.time is not None:
                start = event.time - run.seconds if run.started is None else run.started
                self.intervals.append(Interval(event.trial_id, start, event.time))
        return study

    def _charge(self, study: Study, seconds: float) -> None:
        self.seconds += seconds
        self.groups[study.tenant.own_workers].seconds += seconds
        account = self.account(study)
        account.served += seconds / account.weight
        if study.payer is not None:
            study.payer.usage.seconds += seconds

    def _result_edited(self, event: events.ResultEdited) -> Study:
        study = self.owners[event.trial_id]
        study.edit(event)
        return study

    def _trial_rejected(self, event: events.TrialRejected) -> Study:
        study = self.owners[event.trial_id]
        study.reject(self.trial(event.trial_id), event.reason)
        return study


def _level_up(group: WorkerGroup, account: Account) -> None:
    """Nobody saves up the time that they were away, or held back."""
    account.served = max(account.served, group.level)


_HANDLERS: dict[type, Callable[..., Study | None]] = {
    events.MemberChanged: PoolState._member_changed,
    events.EnvironmentChanged: PoolState._environment_changed,
    events.PoolHeld: PoolState._pool_held,
    events.TenantAdded: PoolState._tenant_added,
    events.TenantChanged: PoolState._tenant_changed,
    events.TenantMoved: PoolState._tenant_moved,
    events.SearchExhausted: PoolState._search_exhausted,
    events.ConfigQueued: PoolState._config_queued,
    events.RunStarted: PoolState._run_started,
    events.TrialLabelled: PoolState._trial_labelled,
    events.FailuresForgiven: PoolState._failures_forgiven,
    events.TrialLocated: PoolState._trial_located,
    events.OthersReported: PoolState._others_reported,
    events.RungReached: PoolState._rung_reached,
    events.Reported: PoolState._reported,
    events.RunEnded: PoolState._run_ended,
    events.ResultEdited: PoolState._result_edited,
    events.TrialRejected: PoolState._trial_rejected,
}
