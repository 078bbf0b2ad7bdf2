"""Changes that people make to a pool. Each is checked whole before any of it is recorded."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from mmt_scheduler.checks import check_number, refusal, require
from mmt_scheduler.pool import events
from mmt_scheduler.pool.actors import Actor, Change, Forbidden
from mmt_scheduler.pool.description import FIXED, KEYS, METHODS, changes_from, describe, describe_settings, same
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.members import MAX_MEMBERS, Member, MemberSettings, check_member_name
from mmt_scheduler.pool.methods import Imported, check_importable
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.timed_calls import unless_slow
from mmt_scheduler.pool.widening import check_widening
from mmt_scheduler.records import Trial, TrialState

MAX_TENANTS = 10_000
MAX_QUEUED = 10_000
MEMBER_HELD = "the operator holds all of its member's tenants"
_SECRET = ("env", "backend_options")  # so their values stay out of the record of changes
IMPORT_SECONDS = 1.0


class Commands:
    def __init__(self, pool: Pool, tenant_attr: str | None) -> None:
        self._pool, self._tenant_attr = pool, tenant_attr
        self.welcome: Callable[[Sequence[Tenant]], None] | None = None  # told of tenants that have joined
        self.check_runnable: Callable[[Tenant], None] | None = None  # the backend's veto
        self._actor = Actor()

    @contextmanager
    def acting(self, actor: Actor) -> Iterator[None]:
        """Whose the changes within are. Any but the operator is bound by holds and ceilings."""
        before, self._actor = self._actor, actor
        try:
            yield
        finally:
            self._actor = before

    def update_member(self, name: str, changes: Mapping[str, Any]) -> None:
        """Adds the member if it is new."""
        state = self._pool.state
        check_member_name(name)
        is_new = name not in state.members
        require(not is_new or len(state.members) < MAX_MEMBERS, "member", name, f"a pool has at most {MAX_MEMBERS}")
        before = MemberSettings() if is_new else state.members[name].settings
        if (settings := before.changed(changes)) == before and not is_new:
            return
        with self._noting("add member" if is_new else "set member", member=name, **changes):
            self._pool.record(events.MemberChanged(name, dict(changes)))
            for study in map(state.studies.__getitem__, state.members[name].tenants):
                self._follow_member(study, settings)

    def add_tenants(self, tenants: Sequence[Tenant]) -> None:
        """A member's are that member's."""
        studies, names = self._pool.state.studies, set()
        member = self._pool.state.member(self._actor.name) if self._actor.role == "member" else None
        if member is not None:
            tenants = [self._admitted(tenant, member) for tenant in tenants]
        for tenant in tenants:
            require(isinstance(tenant, Tenant), "tenant", tenant, "it must be a Tenant")
            is_new = tenant.name not in studies and tenant.name not in names
            require(is_new, "name", tenant.name, "the pool has a tenant of that name already")
            names.add(tenant.name)
        count = len(studies) + len(names)
        require(count <= MAX_TENANTS, "len(tenants)", count, f"a pool holds at most {MAX_TENANTS} tenants")
        self._check(tenants)
        with self._pool.all_or_nothing():
            for tenant in tenants:
                with self._noting("add", tenant.name):
                    self._pool.record(events.TenantAdded(tenant, None if member is None else member.name))
        if self.welcome is not None:
            self.welcome(tenants)

    def declare(self, tenants: Sequence[Tenant]) -> None:
        """Meet the tenants that a program or a pool file lists each time it starts.

        What differs from the last listing is applied. Changes made in between, to other settings, stay.
        """
        studies, changed = self._pool.state.studies, {}
        for tenant in tenants:
            if tenant.name in studies:
                old, new = describe(studies[tenant.name].declared), describe(tenant)
                changed[tenant.name] = {key: getattr(tenant, key) for key in KEYS if not same(old[key], new[key])}
                for key in changed[tenant.name].keys() & FIXED:
                    rule = f"this run has tenant {tenant.name!r} with {old[key]}; use a new name or a new directory"
                    raise refusal(key, new[key], rule)
        self._check([dataclasses.replace(studies[name].tenant, **new) for name, new in changed.items() if new])
        self.add_tenants([tenant for tenant in tenants if tenant.name not in changed])
        for name, changes in changed.items():
            if changes:
                with self._noting("set", name, **_shown(changes)):
                    self._pool.record(events.TenantChanged(name, changes, declared=True))
                    self._revive(studies[name])

    def carry_over(self, draft: PoolState) -> None:
        """Repeat what was done to a pool before it had a journal."""
        for name, study in draft.studies.items():
            for config in study.queue:
                self.queue_config(name, config)
            if study.state is TenantState.CANCELLED:
                self.cancel_tenant(name)
            elif study.state is TenantState.PAUSED and self._pool.state.studies[name].is_live:
                self.pause_tenant(name)

    def check_changes(self, name: str, changes: Mapping[str, Any]) -> None:
        study = self._pool.state.study(name)
        self._check([dataclasses.replace(study.tenant, **changes_from(changes))])
        if not self._actor.is_operator:
            _check_ceilings(changes, study.ceilings)

    def update_tenant(self, name: str, changes: Mapping[str, Any]) -> None:
        self.check_changes(name, changes)
        study, is_operator = self._pool.state.study(name), self._actor.is_operator
        with self._noting("set", name, **_shown(changes)):
            self._pool.record(events.TenantChanged(name, dict(changes), sets_ceilings=is_operator))
            self._revive(study)

    def pause_tenant(self, name: str) -> None:
        """The operator's pause is a hold, which only the operator lifts."""
        study, holds = self._uncancelled(name), self._actor.is_operator
        with self._noting("pause", name):
            if study.state is TenantState.ACTIVE:
                self._pool.record(events.TenantMoved(name, TenantState.PAUSED, "paused on request", holds))
            elif holds and not study.is_held:
                self._pool.record(events.TenantMoved(name, study.state, study.reason, holds))

    def resume_tenant(self, name: str) -> None:
        study = self._uncancelled(name)
        if study.state is TenantState.ACTIVE:
            return
        check_not_held(study.member)
        if study.is_held and not self._actor.is_operator:
            raise Forbidden(f"The operator has paused {name!r}, and only the operator can resume it")
        self._check_shares([study.tenant])
        with self._noting("resume", name):
            if study.failures_in_a_row and (study.state is TenantState.FAILED or study.ledger.best is None):
                self._pool.record(events.FailuresForgiven(name))
            self._activate(study)

    def cancel_tenant(self, name: str) -> None:
        if self._pool.state.study(name).state is not TenantState.CANCELLED:
            with self._noting("cancel", name):
                self._pool.record(events.TenantMoved(name, TenantState.CANCELLED, "cancelled on request"))

    def queue_config(self, name: str, config: Mapping[str, Any]) -> None:
        study = self._uncancelled(name)
        goal = study.goal_reached()
        require(goal is None, "tenant", name, f"it has {goal}; raise that first")
        require(len(study.queue) < MAX_QUEUED, "tenant", name, f"at most {MAX_QUEUED} configurations can wait")
        if not self._actor.is_operator and not study.has_room_in_queue:
            raise Forbidden(f"The operator allows {name!r} {study.ceilings['max_trials']} trials, and no more")
        config = study.tenant.space.complete(config)
        with self._noting("queue", name, config=config):
            self._pool.record(events.ConfigQueued(name, config))
            self._revive(study)

    def stop_trial(self, trial_id: int) -> None:
        trial = self._pool.state.labelled(trial_id)
        if not trial.is_over:
            with self._noting("stop", self._pool.state.owners[trial.id].tenant.name, trial=trial_id):
                self._pool.end(trial, TrialState.STOPPED, "stopped on request")

    def mark_infeasible(self, trial_id: int, reason: str = "marked infeasible") -> None:
        trial = self._pool.state.labelled(trial_id)
        self._edit("infeasible", events.TrialRejected(trial.id, reason), reason)

    def correct_result(self, trial_id: int, value: float, resource: float | None = None) -> None:
        check_number("value", value)
        trial = self._with_result(trial_id, resource)
        if resource is None:
            resource = trial.best_resource if trial.best_resource in trial.resources else trial.resource
        self._edit("correct", events.ResultEdited(trial.id, float(resource), float(value)))

    def delete_result(self, trial_id: int, resource: float | None = None) -> None:
        trial = self._with_result(trial_id, resource)
        ending = "its results were deleted" if resource is None else None
        self._edit("forget", events.ResultEdited(trial.id, None if resource is None else float(resource), None), ending)

    @contextmanager
    def _noting(
        self, action: str, tenant: str | None = None, /, member: str | None = None, **details: Any
    ) -> Iterator[None]:
        """What is recorded within, if anything, is stored in one piece with a note of who did it."""
        pool, before = self._pool, self._pool.recorded
        with pool.all_or_nothing():
            yield
            if pool.store is not None and pool.recorded > before:
                owner = None if tenant is None else pool.state.studies[tenant].member
                pool.store.note(Change(self._actor, action, tenant, member if owner is None else owner.name, details))

    def _edit(self, action: str, event: events.ResultEdited | events.TrialRejected, ending: str | None = None) -> None:
        state = self._pool.state
        study, trial = state.owners[event.trial_id], state.trial(event.trial_id)
        details = {key: value for key, value in event._asdict().items() if key != "trial_id" and value is not None}
        with self._noting(action, study.tenant.name, trial=state.label(trial), **details):
            if ending is not None and not trial.is_over:
                self._pool.end(trial, TrialState.STOPPED, ending)
            self._pool.record(event)
            self._revive(study)

    def _admitted(self, tenant: Tenant, member: Member) -> Tenant:
        """With the member's ceilings for the limits that it leaves open."""
        check_not_held(member)
        if not tenant.own_workers and member.is_spent():
            raise Forbidden(f"{member.name} has used the budget of {member.settings.budget:g} worker seconds")
        changes: dict[str, Any] = member.settings.lowered(tenant)
        _check_ceilings({key: value for key in changes if (value := getattr(tenant, key)) is not None}, changes)
        return dataclasses.replace(tenant, **changes) if changes else tenant

    def _follow_member(self, study: Study, settings: MemberSettings) -> None:
        name, ceilings = study.tenant.name, study.ceilings
        lowered = {
            key: to for key, to in settings.lowered(study.tenant).items() if ceilings[key] == settings.ceilings[key]
        }
        if lowered:
            self._pool.record(events.TenantChanged(name, lowered, sets_ceilings=False))
        if settings.hold and study.state is TenantState.ACTIVE:
            self._pool.record(events.TenantMoved(name, TenantState.PAUSED, MEMBER_HELD))
        elif not settings.hold and study.reason == MEMBER_HELD and not study.is_held:
            self._activate(study)
        elif not study.is_held:
            self._revive(study)

    def _with_result(self, trial_id: int, resource: float | None) -> Trial:
        trial = self._pool.state.labelled(trial_id)
        require(bool(trial.resources), "trial_id", trial_id, "that trial has no result")
        rule = f"trial {trial_id} has results only at {', '.join(f'{level:g}' for level in trial.resources[:60])}"
        require(resource is None or resource in trial.resources, "resource", resource, rule)
        return trial

    def _uncancelled(self, name: str) -> Study:
        study = self._pool.state.study(name)
        require(study.state is not TenantState.CANCELLED, "tenant", name, "it has been cancelled, which is final")
        return study

    def _revive(self, study: Study) -> None:
        """A change can give a finished tenant more to do, or end an active one."""
        if study.state is TenantState.FINISHED and self._pool.why_finished(study) is None:
            self._activate(study)
        self._pool.settle(study)

    def _activate(self, study: Study) -> None:
        """As far as the operator's holds allow."""
        name = study.tenant.name
        if study.is_held and not self._actor.is_operator:
            self._pool.record(events.TenantMoved(name, TenantState.PAUSED, "paused on request"))
        elif study.member is not None and study.member.settings.hold:
            self._pool.record(events.TenantMoved(name, TenantState.PAUSED, MEMBER_HELD))
        else:
            self._pool.record(events.TenantMoved(name, TenantState.ACTIVE, ""))
            self._pool.settle(study)

    def _check(self, tenants: Sequence[Tenant]) -> None:
        for tenant in tenants:
            rule = f"tenant {tenant.name!r} has that key in its config_space; choose another tenant_attr"
            require(self._tenant_attr not in tenant.config_space, "tenant_attr", self._tenant_attr, rule)
            study = self._pool.state.studies.get(tenant.name)
            if study is not None and tenant.config_space is not study.tenant.config_space:
                check_widening(study, tenant.space)
            if any(isinstance(method, Imported) for method in tenant.methods):
                unless_slow(partial(_check_imported, tenant), IMPORT_SECONDS)
            self._pool.check_storable(events.TenantAdded(tenant))
            if self.check_runnable is not None and not tenant.own_workers:
                self.check_runnable(tenant)
        self._check_shares(tenants)

    def _check_shares(self, tenants: Sequence[Tenant]) -> None:
        claims = {tenant.name: tenant.min_share for tenant in tenants}
        if any(claims.values()):
            live = {name: study.tenant.min_share for name, study in self._pool.state.studies.items() if study.is_live}
            total = sum((live | claims).values())
            rule = f"the tenants' shares would add up to {total:g}, and they may to 1 at most"
            require(total <= 1 + 1e-9, "min_share", max(claims.values()), rule)


def check_not_held(member: Member | None) -> None:
    if member is not None and member.settings.hold:
        raise Forbidden(f"The operator holds all of {member.name}'s work, until 'mmt member DIR NAME hold=false'")


def _check_ceilings(settings: Mapping[str, Any], ceilings: Mapping[str, float]) -> None:
    for key in settings.keys() & ceilings.keys():
        if settings[key] is None or settings[key] > ceilings[key]:
            raise Forbidden(str(refusal(key, settings[key], f"the operator allows at most {ceilings[key]:g}")))


def _shown(changes: Mapping[str, Any]) -> dict[str, Any]:
    return describe_settings(changes) | dict.fromkeys(changes.keys() & _SECRET, "...")


def _check_imported(tenant: Tenant) -> None:
    for role in METHODS:
        check_importable(role, getattr(tenant.methods, role))
    searcher = tenant.methods.searcher
    if isinstance(searcher, Imported) and hasattr(searcher.load(), "check"):
        searcher.load().check(tenant.space)
