"""A pool as plain rows, which the command line prints alike from a directory and from a server."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.journal.job_ledger import JobLedger, billed_by_tenant
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.members import Member
from mmt_scheduler.pool.state import Interval, PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.waiting import NO_CONTROLLER
from mmt_scheduler.schedulers.checkpoints import front_with_checkpoints, with_checkpoint
from mmt_scheduler.web.scope import Scope

Row = dict[str, Any]

USAGE_COLUMNS = ("member", "tenants", "trials", "worker_seconds", "share", "own_worker_seconds")


def tenant_row(state: PoolState, study: Study, scope: Scope, *, is_running: bool = True) -> Row:
    row = tables.summary_row(state, study, names_others=scope.is_operator)
    if not is_running:  # The journal's last word may be from a controller that has since been killed.
        waiting = tables.with_shortfall(study, NO_CONTROLLER)
        row |= {"running": 0, "reason": waiting if study.state is TenantState.ACTIVE else row["reason"]}
    if len((goals := study.tenant.goals).objectives) > 1:
        row |= {"modes": dict(zip(goals.objectives, goals.modes, strict=True)), "front_size": len(study.ledger.front)}
    member = None if study.member is None else study.member.name
    return row | {"reason": scope.reason(row["reason"]), "member": member, "held": study.is_held}


def status_rows(
    state: PoolState, studies: Iterable[Study], directory: Path, scope: Scope, *, is_running: bool = True
) -> list[Row]:
    jobs = JobLedger(directory / TRIALS).read()
    billed = billed_by_tenant(jobs)
    return [
        tenant_row(state, study, scope, is_running=is_running)
        | {
            "resource_attr": study.tenant.resource_attr,
            "billed_seconds": billed.get(study.tenant.name, 0) if jobs else None,
            "best": result_row(state, with_checkpoint(tables.best_of(state, study), state, directory)),
        }
        for study in studies
    ]


def result_row(state: PoolState, best: tables.Best | None) -> Row | None:
    if best is None:
        return None
    checkpoint = None if best.checkpoint is None else str(best.checkpoint)
    reported = tables.other_values(state, state.labelled(best.trial_id).id, best.resource)
    return vars(best) | {"checkpoint": checkpoint, "reported": reported}


def pareto_rows(state: PoolState, study: Study, directory: Path) -> list[Row]:
    return [result_row(state, result) or {} for result in front_with_checkpoints(state, study, directory)]


def with_download(result: Row | None) -> Row | None:
    """With the route to its checkpoint in place of a path on the server."""
    if result is None or result["checkpoint"] is None:
        return result
    return result | {"checkpoint": f"/api/trials/{result['trial_id']}/checkpoint"}


def trial_row(state: PoolState, trial_id: int) -> Row:
    others = {"config": state.trial(trial_id).config, "reported": tables.other_values(state, trial_id)}
    return tables.trial_row(state, trial_id) | others


def member_row(member: Member) -> Row:
    totals = {"tenants": len(member.tenants), "running": len(member.usage.runs), "worker_seconds": member.usage.seconds}
    return {"name": member.name, **totals, "settings": vars(member.settings)}


def usage_rows(state: PoolState, scope: Scope, since: float | None = None, until: float | None = None) -> list[Row]:
    """By member, with the operator's tenants under no name. `share` is of the backend's workers."""
    seconds = _seconds_by_trial(state, since, until)
    owners = [None, *state.members] if scope.is_operator else [scope.member]
    rows: dict[str | None, Row] = {owner: dict.fromkeys(USAGE_COLUMNS, 0) | {"member": owner} for owner in owners}
    total = sum(used for trial_id, used in seconds.items() if not state.owners[trial_id].tenant.own_workers)
    for study in scope.studies(state):
        row = rows[None if study.member is None else study.member.name]
        used = [seconds[trial_id] for trial_id in study.ledger.trials if trial_id in seconds]
        row["tenants"] += bool(used)
        row["trials"] += len(used)
        row["own_worker_seconds" if study.tenant.own_workers else "worker_seconds"] += sum(used)
        row["share"] = row["worker_seconds"] / (total or 1.0)
    return [row for owner, row in rows.items() if owner is not None or row["tenants"]]


def _seconds_by_trial(state: PoolState, since: float | None, until: float | None) -> dict[int, float]:
    """Within a period, a trial's time is spread evenly over its runs."""
    charged = {trial_id: state.trial(trial_id).worker_seconds for trial_id in state.owners}
    if since is None and until is None:
        return charged
    start, end = -math.inf if since is None else since, math.inf if until is None else until
    whole: defaultdict[int, float] = defaultdict(float)
    within: defaultdict[int, float] = defaultdict(float)
    for trial_id, first, last in (*state.intervals, *running_intervals(state)):
        whole[trial_id] += last - first
        within[trial_id] += max(min(last, end) - max(first, start), 0.0)
    return {trial_id: charged[trial_id] * part / whole[trial_id] for trial_id, part in within.items() if part}


def running_intervals(state: PoolState) -> list[Interval]:
    """Up to each run's latest report."""
    runs = (item for study in state.studies.values() for item in study.usage.runs.items())
    intervals = [
        Interval(trial_id, run.started, max(run.started, run.last_heard or 0.0))
        for trial_id, run in runs
        if run.started is not None
    ]
    return sorted(intervals, key=lambda interval: interval.start)
