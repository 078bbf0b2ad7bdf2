"""Changes that people make to a pool. Each is checked whole before any of it is recorded."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mmt_scheduler.checks import check_number, refusal, require
from mmt_scheduler.pool import events
from mmt_scheduler.pool.description import FIXED, KEYS, METHODS, changes_from, describe, same
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.methods import Imported, check_importable
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.widening import check_widening
from mmt_scheduler.records import Trial, TrialState

MAX_TENANTS = 10_000
MAX_QUEUED = 10_000


class Commands:
    def __init__(self, pool: Pool, tenant_attr: str | None) -> None:
        self._pool, self._tenant_attr = pool, tenant_attr
        self.welcome: Callable[[Sequence[Tenant]], None] | None = None  # told of tenants that have joined
        self.check_runnable: Callable[[Tenant], None] | None = None  # the backend's veto

    def add_tenants(self, tenants: Sequence[Tenant]) -> None:
        studies, names = self._pool.state.studies, set()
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
                self._pool.record(events.TenantAdded(tenant))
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

    def update_tenant(self, name: str, changes: Mapping[str, Any]) -> None:
        study = self._pool.state.study(name)
        self._check([dataclasses.replace(study.tenant, **changes_from(changes))])
        self._pool.record(events.TenantChanged(name, dict(changes)))
        self._revive(study)

    def pause_tenant(self, name: str) -> None:
        if self._uncancelled(name).state is TenantState.ACTIVE:
            self._pool.record(events.TenantMoved(name, TenantState.PAUSED, "paused on request"))

    def resume_tenant(self, name: str) -> None:
        study = self._uncancelled(name)
        if study.state is not TenantState.ACTIVE:
            self._check_shares([study.tenant])
            with self._pool.all_or_nothing():
                if study.failures_in_a_row and (study.state is TenantState.FAILED or study.ledger.best is None):
                    self._pool.record(events.FailuresForgiven(name))
                self._activate(study)

    def cancel_tenant(self, name: str) -> None:
        if self._pool.state.study(name).state is not TenantState.CANCELLED:
            self._pool.record(events.TenantMoved(name, TenantState.CANCELLED, "cancelled on request"))

    def queue_config(self, name: str, config: Mapping[str, Any]) -> None:
        study = self._uncancelled(name)
        goal = study.goal_reached()
        require(goal is None, "tenant", name, f"it has {goal}; raise that first")
        require(len(study.queue) < MAX_QUEUED, "tenant", name, f"at most {MAX_QUEUED} configurations can wait")
        self._pool.record(events.ConfigQueued(name, study.tenant.space.complete(config)))
        self._revive(study)

    def stop_trial(self, trial_id: int) -> None:
        trial = self._pool.state.labelled(trial_id)
        if not trial.is_over:
            self._pool.end(trial, TrialState.STOPPED, "stopped on request")

    def mark_infeasible(self, trial_id: int, reason: str = "marked infeasible") -> None:
        trial = self._pool.state.labelled(trial_id)
        self._edit(trial, events.TrialRejected(trial.id, reason), reason)

    def correct_result(self, trial_id: int, value: float, resource: float | None = None) -> None:
        check_number("value", value)
        trial = self._with_result(trial_id, resource)
        if resource is None:
            resource = trial.best_resource if trial.best_resource in trial.resources else trial.resource
        self._edit(trial, events.ResultEdited(trial.id, float(resource), float(value)))

    def delete_result(self, trial_id: int, resource: float | None = None) -> None:
        trial = self._with_result(trial_id, resource)
        ending = "its results were deleted" if resource is None else None
        self._edit(trial, events.ResultEdited(trial.id, None if resource is None else float(resource), None), ending)

    def _edit(self, trial: Trial, event: events.Event, ending: str | None = None) -> None:
        with self._pool.all_or_nothing():
            if ending is not None and not trial.is_over:
                self._pool.end(trial, TrialState.STOPPED, ending)
            self._pool.record(event)
            self._revive(self._pool.state.owners[trial.id])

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
        self._pool.record(events.TenantMoved(study.tenant.name, TenantState.ACTIVE, ""))
        self._pool.settle(study)

    def _check(self, tenants: Sequence[Tenant]) -> None:
        for tenant in tenants:
            rule = f"tenant {tenant.name!r} has that key in its config_space; choose another tenant_attr"
            require(self._tenant_attr not in tenant.config_space, "tenant_attr", self._tenant_attr, rule)
            study = self._pool.state.studies.get(tenant.name)
            if study is not None and tenant.config_space is not study.tenant.config_space:
                check_widening(study, tenant.space)
            for role in METHODS:
                check_importable(role, getattr(tenant.methods, role))
            searcher = tenant.methods.searcher
            if isinstance(searcher, Imported) and hasattr(searcher.load(), "check"):
                searcher.load().check(tenant.space)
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
