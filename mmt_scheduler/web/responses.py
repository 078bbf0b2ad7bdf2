"""What the API answers, and how that is read off a pool's state. A number that is not finite becomes null."""

import math
from typing import Any

from pydantic import BaseModel, Field

from mmt_scheduler.pool import tables
from mmt_scheduler.pool.description import describe
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.leases import Lease
from mmt_scheduler.pool.other_values import OtherValues
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import TrialState
from mmt_scheduler.web.access import Access
from mmt_scheduler.web.overview import tenant_row


class Notice(BaseModel):
    detail: str


class Identity(BaseModel):
    tenant: str | None = Field(description="Null for the operator and for a member")
    member: str | None = Field(None, description="Only for a member")
    entry_points: list[str]


class Best(BaseModel):
    trial_id: int
    config: dict[str, Any]
    value: float
    resource: int | float | None


class TenantStatus(BaseModel):
    name: str
    state: TenantState
    reason: str
    trials: int
    running: int
    queued: int
    worker_seconds: float
    best: Best | None
    settings: dict[str, Any]
    member: str | None
    held: bool = Field(description="Only the operator can resume it")
    ceilings: dict[str, float] = Field(description="Of settings, which only the operator can raise")


class TenantWithToken(BaseModel):
    tenant: TenantStatus
    token: str | None = Field(description="Shown only once; null if the tenant had one already")


class Token(BaseModel):
    token: str


class MemberStatus(BaseModel):
    name: str
    tenants: int
    running: int
    worker_seconds: float
    settings: dict[str, Any]


class ChangeEntry(BaseModel):
    number: int
    time: float = Field(description="In seconds since 1970")
    actor: str
    via: str
    action: str
    tenant: str | None
    member: str | None
    details: dict[str, Any]


class Additions(BaseModel):
    added: list[str]
    mended: list[str] = Field(description="They had failed, and go on with the new code and settings")
    kept: list[str] = Field(description="The pool had them, and they are as they were")
    notes: list[str]


class UploadTerms(BaseModel):
    size: int = Field(description="The most bytes that a folder's files may have")
    entries: int


class LogPiece(BaseModel):
    text: str
    offset: int = Field(description="To ask for next")


class Logs(BaseModel):
    stdout: LogPiece
    stderr: LogPiece
    goes_on: bool = Field(description="More may be written")


class TrialStatus(BaseModel):
    trial_id: int
    tenant: str
    state: TrialState
    reason: str
    config: dict[str, Any]
    value: float | None = Field(description="Its best")
    resource: int | float | None = Field(description="Where it reached that value")
    last_resource: int | float | None
    worker_seconds: float
    reported: dict[str, float | None] = Field(description="Its other numbers, at its best step or else their latest")
    on_front: bool | None = Field(None, description="Only with several metrics")
    within_limits: bool | None = Field(None, description="Only with limits: at any step")


class Result(BaseModel):
    resource: float
    value: float | None


class OtherResult(BaseModel):
    resource: float | None
    value: float | None


class TrialWithCurve(TrialStatus):
    curve: list[Result]
    reported_curves: dict[str, list[OtherResult]]


class LeaseTerms(BaseModel):
    number: int
    tenant: str
    trial_id: int
    config: dict[str, Any]
    resume_from: int | float = Field(description="The resource that the trial had reached before this lease")
    seconds: float = Field(description="It expires after this long without a request")


class Work(BaseModel):
    lease: LeaseTerms | None
    finished: bool = Field(description="No tenant that this worker could serve is active or paused")


class LeaseStatus(BaseModel):
    stop: bool
    state: TrialState = Field(description="What the lease's end made of the trial; running until then")
    reason: str
    recorded: bool = Field(description="Whether the request's measurement is in the journal")


def tenant_status(caller: Access, state: PoolState, study: Study) -> TenantStatus:
    row, settings = tenant_row(state, study, caller.scope), describe(study.tenant)
    names = {str(path): name for name, path in caller.service.entry_points.items()}
    settings["entry_point"] = names.get(str(settings["entry_point"]))
    for key in ("backend_options", "command", "cwd", "env", "python"):  # paths on the server, and perhaps secrets
        del settings[key]
    best = tables.best_of(state, study)
    return TenantStatus(
        name=row["tenant"],
        queued=len(study.queue),
        best=None if best is None else Best(**vars(best)),
        settings=settings,
        ceilings=study.ceilings,
        **{key: row[key] for key in ("state", "reason", "trials", "running", "worker_seconds", "member", "held")},
    )


def trial_status(caller: Access, state: PoolState, trial_id: int) -> TrialStatus:
    row = tables.trial_row(state, trial_id)
    row |= {"reason": caller.scope.reason(row["reason"]), "value": _finite(row["value"])}
    reported = {name: _finite(value) for name, value in tables.other_values(state, trial_id).items()}
    return TrialStatus(**row, config=state.trial(trial_id).config, reported=reported)


def trial_with_curve(caller: Access, state: PoolState, trial_id: int) -> TrialWithCurve:
    sign, trial = caller.owner(state, trial_id).tenant.sign, state.trial(trial_id)
    results = zip(trial.resources, trial.losses, strict=True)
    curve = [Result(resource=resource, value=_finite(sign * loss)) for resource, loss in results]
    others = state.owners[trial_id].others.get(trial_id, OtherValues()).curves
    curves = {
        name: [
            OtherResult(resource=_finite(resource), value=_finite(value)) for resource, value in zip(*pair, strict=True)
        ]
        for name, pair in others.items()
    }
    return TrialWithCurve(
        **trial_status(caller, state, trial_id).model_dump(exclude_unset=True), curve=curve, reported_curves=curves
    )


def lease_terms(state: PoolState, lease: Lease, seconds: float) -> LeaseTerms:
    study = state.owners[lease.trial_id]
    attr = study.tenant.max_resource_attr
    return LeaseTerms(
        number=lease.number,
        tenant=study.tenant.name,
        trial_id=lease.trial_id,
        config=state.trial(lease.trial_id).config | ({attr: study.ledger.levels[lease.until]} if attr else {}),
        resume_from=lease.resume_from if lease.resume_from % 1 else int(lease.resume_from),
        seconds=seconds,
    )


def lease_status(lease: Lease, *, recorded: bool = False) -> LeaseStatus:
    if lease.end is None:
        return LeaseStatus(stop=False, state=TrialState.RUNNING, reason="", recorded=recorded)
    return LeaseStatus(stop=True, state=lease.end.state, reason=lease.end.reason, recorded=recorded)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
