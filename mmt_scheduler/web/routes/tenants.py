"""Creating, reading and changing tenants. Names are matched as paths, since one may hold a slash."""

import dataclasses
from typing import Annotated, Any

from fastapi import APIRouter, Body

from mmt_scheduler.checks import require
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.description import describe
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.web import validation
from mmt_scheduler.web.access import Caller
from mmt_scheduler.web.name_conflicts import differing_keys, name_conflict
from mmt_scheduler.web.overview import pareto_rows, status_rows, with_download
from mmt_scheduler.web.requests import MAX_TENANTS, NewTenant, QueuedConfig, TenantChanges
from mmt_scheduler.web.responses import (
    Additions,
    Identity,
    TenantStatus,
    TenantWithToken,
    Token,
    tenant_status,
)
from mmt_scheduler.web.scope import SHARE_KEYS
from mmt_scheduler.web.submissions.store import is_submitted

router = APIRouter(tags=["tenants"])


@router.get("/me", response_model_exclude_unset=True)
async def identify(caller: Caller) -> Identity:
    member = {} if caller.member is None else {"member": caller.member}
    return Identity(tenant=caller.tenant, entry_points=list(caller.service.entry_points), **member)


@router.get("/status")
def summarise(caller: Caller, tenant: str | None = None) -> list[dict[str, Any]]:
    """What `mmt status` shows: totals, and the best result with its checkpoint."""
    with caller.service.followed.up_to_date() as cache:
        studies = caller.scope.studies(cache.state) if tenant is None else [caller.study(cache.state, tenant)]
        rows = status_rows(cache.state, studies, caller.service.directory, caller.scope)
    return [row | {"best": with_download(row["best"])} for row in rows]


@router.get("/pareto/{name:path}")
def read_pareto(name: str, caller: Caller) -> list[dict[str, Any] | None]:
    """The results within the limits that no other beats on all metrics, from the best on the first."""
    with caller.service.followed.up_to_date() as cache:
        rows = pareto_rows(cache.state, caller.study(cache.state, name), caller.service.directory)
    return list(map(with_download, rows))


@router.get("/tenants")
async def list_tenants(caller: Caller) -> list[TenantStatus]:
    state = caller.service.read()
    return [tenant_status(caller, state, study) for study in caller.scope.studies(state)]


@router.post("/tenants")
async def create_tenant(body: NewTenant, caller: Caller) -> TenantWithToken:
    """For the operator and members. If the pool has this very tenant already, nothing changes."""
    await create_tenants([body], caller)
    status, holder = await read_tenant(body.name, caller), Actor("tenant", body.name)
    token = None if caller.service.tokens.has(holder) else await caller.issue_token(holder, status.member)
    return TenantWithToken(tenant=status, token=token)


@router.put("/tenants")
async def create_tenants(bodies: Annotated[list[NewTenant], Body(max_length=MAX_TENANTS)], caller: Caller) -> Additions:
    """All or none, and without tokens."""
    caller.require_member("create a tenant")
    for body in bodies:
        if shares := sorted(body.model_fields_set & SHARE_KEYS):
            caller.require_operator(f"set {', '.join(shares)}")
    validation.check_sizes(body.config_space for body in bodies)
    known = set(caller.service.read().studies)

    def create(commands: Commands, state: PoolState) -> None:
        with validation.refusing("tenants", [body.name for body in bodies]):
            tenants = [validation.new_tenant(body, caller.service.entry_points) for body in bodies]
            for tenant in tenants:
                if keys := differing_keys(state, tenant, caller.scope):
                    raise name_conflict(tenant.name, f"with another {', '.join(keys)}")
            commands.add_tenants([tenant for tenant in tenants if tenant.name not in state.studies])

    await caller.change(create)
    added, kept = ([body.name for body in bodies if (body.name in known) == was] for was in (False, True))
    return Additions(added=added, mended=[], kept=kept, notes=[])


@router.get("/tenants/{name:path}")
async def read_tenant(name: str, caller: Caller) -> TenantStatus:
    state = caller.service.read()
    return tenant_status(caller, state, caller.study(state, name))


@router.patch("/tenants/{name:path}")
async def change_tenant(name: str, body: TenantChanges, caller: Caller) -> TenantStatus:
    """Any token may change the search, within the operator's ceilings. Its share of the pool is the operator's."""
    study = caller.study(caller.service.read(), name)
    if claims := sorted(body.model_fields_set & caller.scope.locked_keys):
        caller.require_operator(f"change {', '.join(claims)}")
    changes = validation.settings(body, caller.service.entry_points)
    if "config_space" in changes:
        is_own = study.tenant.own_workers or is_submitted(study.tenant, caller.service.directory)
        with validation.refusing("config_space", body.config_space):
            changes["config_space"] = validation.wider_space(
                body.config_space, study, caller.scope, runs_own_code=is_own
            )
    keeps_script = study.tenant.own_workers or changes.get("entry_point", "") is not None
    require(keeps_script, "entry_point", None, "a tenant that the pool's workers serve needs one")

    def change(commands: Commands, state: PoolState) -> None:
        tenant = state.studies[name].tenant
        with validation.refusing("changes", changes):
            if describe(dataclasses.replace(tenant, **changes)) != describe(tenant):
                commands.update_tenant(name, changes)

    await caller.change(change)
    return await read_tenant(name, caller)


@router.post("/tenants/{name:path}/pause")
async def pause_tenant(name: str, caller: Caller) -> TenantStatus:
    """After the operator's pause, only the operator can resume it."""
    caller.study(caller.service.read(), name)
    await caller.change(lambda commands, _: commands.pause_tenant(name))
    return await read_tenant(name, caller)


@router.post("/tenants/{name:path}/resume")
async def resume_tenant(name: str, caller: Caller) -> TenantStatus:
    caller.study(caller.service.read(), name)
    await caller.change(lambda commands, _: commands.resume_tenant(name))
    return await read_tenant(name, caller)


@router.post("/tenants/{name:path}/cancel")
async def cancel_tenant(name: str, caller: Caller) -> TenantStatus:
    caller.study(caller.service.read(), name)
    await caller.change(lambda commands, _: commands.cancel_tenant(name))
    return await read_tenant(name, caller)


@router.post("/tenants/{name:path}/queue")
async def queue_config(name: str, body: QueuedConfig, caller: Caller) -> TenantStatus:
    """A configuration that is waiting is not queued twice; nor is one that has been tried, unless `again` is set."""
    caller.study(caller.service.read(), name)

    def queue(commands: Commands, state: PoolState) -> None:
        study = state.studies[name]
        with validation.refusing("config", body.config):
            config = study.tenant.space.complete(body.config)
        is_tried = any(trial.config == config for trial in study.ledger.trials.values())
        if config not in study.queue and (body.again or not is_tried):
            commands.queue_config(name, config)

    await caller.change(queue)
    return await read_tenant(name, caller)


@router.post("/tenants/{name:path}/token")
async def issue_token(name: str, caller: Caller) -> Token:
    """For the operator and the tenant's member. Its previous token stops working."""
    caller.require_member("issue a token")
    owner = caller.study(caller.service.read(), name).member
    return Token(token=await caller.issue_token(Actor("tenant", name), None if owner is None else owner.name))
