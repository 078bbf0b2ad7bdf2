"""Bringing a scheduler up to date that the first release pickled. Its state is kept, and its models are made again."""

from functools import partial
from typing import Any

import numpy as np

from mmt_scheduler.models.progress import Progress
from mmt_scheduler.old_pickles import fill_in, keep_only_fields
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import Interval, PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.usage import Run, Usage
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.schedulers.engine import Engine
from mmt_scheduler.schedulers.stock_tuner import ANY_TUNER, Caller, StockTunerMonitor
from mmt_scheduler.schedulers.trial_ids import TrialIds


def upgraded_scheduler(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a `PoolScheduler`."""
    pool, tenant_attr, old_engine = old["_pool"], old["tenant_attr"], old["_engine"]
    _upgrade_pool(pool)
    engine = Engine(pool, tenant_attr)
    engine.directory = old_engine.directory
    if (welcome := old_engine.steering.welcome) is not None:
        engine.commands.welcome = welcome
        _upgrade_history(welcome)
    ids = TrialIds(pool, tenant_attr, old["_by_tuner_id"])
    ids.unnamed += old["_unnamed"]
    gone = ("_referee", "_unnamed", "_by_tuner_id", "_new_tuner")
    kept = {name: value for name, value in old.items() if name not in gone}
    return kept | {"_engine": engine, "_monitor": StockTunerMonitor(pool), "_ids": ids, "_caller": Caller(ANY_TUNER)}


def upgrade_ledger(ledger: Ledger, tenant: Tenant) -> None:
    keep_only_fields(tenant)
    fill_in(ledger, Ledger(None))
    for trial in ledger.trials.values():
        fill_in(trial, Trial(trial.id, trial.config, trial.point))
        trial.point = tenant.space.encode(trial.config)  # A choice of numbers took a column for each.
    ledger.rewrite(None, {})


def _upgrade_pool(pool: Any) -> None:
    """In place, since a backend may hold the view of its tenants."""
    state, past = _upgraded_state(pool.state), pool._past
    for tenant, ledger in past:
        upgrade_ledger(ledger, tenant)
    new = Pool(pool.policy, pool.seed)
    pool.__dict__ = vars(new) | {"_past": past}
    pool.become(state)


def _upgraded_state(old: Any) -> PoolState:
    state = PoolState(old.floor)
    vars(state).update((name, value) for name, value in vars(old).items() if hasattr(state, name))
    state.intervals = [Interval(*stay.items) for stay in old.stays]
    for own_workers, group in state.groups.items():
        group.seconds, group.active_weight = old.sectors[own_workers].seconds, old.sectors[own_workers].active_weight
    for run in state.outcomes:
        _upgrade_run(run)
    for study in state.studies.values():
        _upgrade_study(study, state)
        state.group(study).running += len(study.usage.runs)
        if study.state is TenantState.ACTIVE:
            state.account(study).active += 1
            state.account(study).active_weight += study.tenant.weight
    return state


def _upgrade_study(study: Any, state: PoolState) -> None:
    upgrade_ledger(study.ledger, study.tenant)
    keep_only_fields(study.declared)
    fill_in(study, Study(study.tenant, state.restarts, state.calibration))
    fill_in(study.usage, Usage())
    study.taken = {study.tenant.space.key(trial.point) for trial in study.ledger.trials.values()}
    study.progress = Progress(study.ledger, state.calibration)
    study.progress.note(study.usage.seconds)
    for run in study.usage.runs.values():
        _upgrade_run(run)
    failed = [trial for trial in study.ledger.trials.values() if trial.state is TrialState.FAILED]
    study.failures_in_a_row = failed[max(len(failed) - study.failures_in_a_row, 0) :]  # It was their number.
    study._reports_zero = vars(study).pop("counts_from_zero")


def _upgrade_run(run: Run) -> None:
    fill_in(run, Run(run.until, run.expected_seconds, None, None, None))


def _upgrade_history(welcome: "partial[None]") -> None:
    """What it has not handed out yet is for tenants that join later."""
    _, history = welcome.args
    for tenant in history._kinds.values():
        keep_only_fields(tenant)
    rows = 1 + max((rows.index.max() for rows in history._unread.values()), default=0)
    vars(history).update(_sources=[], _source_of_row=np.zeros(rows, int), _has_served=True)
