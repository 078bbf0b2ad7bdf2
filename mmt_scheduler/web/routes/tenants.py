"""Creating, reading and changing tenants. Names are matched as paths, since one may hold a slash."""

import dataclasses

from fastapi import APIRouter, HTTPException

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.description import describe, differences
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.web import validation
from mmt_scheduler.web.access import Caller
from mmt_scheduler.web.requests import Claims, NewTenant, QueuedConfig, TenantChanges
from mmt_scheduler.web.responses import Identity, TenantStatus, TenantWithToken, Token, tenant_status

router = APIRouter(tags=["tenants"])


@router.get("/me")
async def identify(caller: Caller) -> Identity:
    return Identity(tenant=caller.tenant, entry_points=list(caller.service.entry_points))


@router.get("/tenants")
async def list_tenants(caller: Caller) -> list[TenantStatus]:
    state = caller.service.read()
    return [tenant_status(caller, state, study) for study in state.studies.values() if caller.reaches(study)]


@router.post("/tenants")
async def create_tenant(body: NewTenant, caller: Caller) -> TenantWithToken:
    """Operator only. If the pool has this very tenant already, nothing changes."""
    caller.require_operator("create a tenant")

    def create(commands: Commands, state: PoolState) -> None:
        with validation.refusing("tenant", body.name):
            tenant = validation.new_tenant(body, caller.service.entry_points)
            if tenant.name not in state.studies:
                commands.add_tenants([tenant])
            elif differing := differences(state.studies[tenant.name], tenant):
                rule = f"the pool has a tenant of that name already, with another {', '.join(differing)}"
                raise HTTPException(409, str(refusal("name", tenant.name, rule)))

    await caller.change(create)
    status = await read_tenant(body.name, caller)
    return TenantWithToken(tenant=status, token=caller.service.tokens.issue_first(body.name))


@router.get("/tenants/{name:path}")
async def read_tenant(name: str, caller: Caller) -> TenantStatus:
    state = caller.service.read()
    return tenant_status(caller, state, caller.study(state, name))


@router.patch("/tenants/{name:path}")
async def change_tenant(name: str, body: TenantChanges, caller: Caller) -> TenantStatus:
    """A tenant's token may change its search, but not its claims on the pool."""
    study = caller.study(caller.service.read(), name)
    if claims := sorted(body.model_fields_set & Claims.model_fields.keys()):
        caller.require_operator(f"change {', '.join(claims)}")
    changes = validation.changes(body, caller.service.entry_points)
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
    """Operator only. The tenant's previous token stops working."""
    caller.require_operator("issue a token")
    caller.study(caller.service.read(), name)
    return Token(token=caller.service.tokens.issue(name))
