"""Who is calling, and what they may reach."""

import math
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from mmt_scheduler.checks import refusal
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.pool.leases import Lease
from mmt_scheduler.pool.members import Member
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.service import Change, Service

Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


@dataclass(frozen=True)
class Access:
    """What belongs to another looks the same as what does not exist."""

    service: Service
    actor: Actor
    request: Request

    @property
    def tenant(self) -> str | None:
        return self.actor.name if self.actor.role == "tenant" else None

    @property
    def member(self) -> str | None:
        return self.actor.name if self.actor.role == "member" else None

    @property
    def scope(self) -> Scope:
        return Scope(self.tenant, self.member)

    async def change(self, change: Change) -> None:
        fingerprint = self.request.method, str(self.request.url), hash(await self.request.body())
        await self.service.change(change, self.actor, fingerprint)

    async def issue_token(self, holder: Actor, owner: str | None = None) -> str:
        return await run_in_threadpool(self.service.tokens.issue, holder, self.actor, owner)

    def require_operator(self, action: str) -> None:
        if not self.actor.is_operator:
            raise HTTPException(403, f"Only the operator may {action}")

    def require_member(self, action: str) -> None:
        if self.tenant is not None:
            raise HTTPException(403, f"Only the operator or a member may {action}")

    def named_member(self, state: PoolState, name: str) -> Member:
        if name not in state.members or not (self.actor.is_operator or self.member == name):
            raise HTTPException(404, str(refusal("member", name, "this token reaches no such member")))
        return state.members[name]

    def study(self, state: PoolState, name: str) -> Study:
        return self._reached(state.studies.get(name), "tenant", name)

    def owner(self, state: PoolState, trial_id: int) -> Study:
        return self._reached(state.owners.get(trial_id), "trial", trial_id)

    def lease(self, state: PoolState, number: int) -> Lease:
        lease = state.leases.by_number.get(number)
        self._reached(None if lease is None else state.owners[lease.trial_id], "lease", number)
        return state.leases.by_number[number]

    def _reached(self, study: Study | None, kind: str, value: object) -> Study:
        if study is None or not self.scope.reaches(study):
            raise HTTPException(404, str(refusal(kind, value, f"this token reaches no such {kind}")))
        return study


async def identify(request: Request, credentials: Credentials) -> Access:
    service: Service = request.app.state.service
    try:
        holder = service.tokens.holder("" if credentials is None else credentials.credentials)
    except KeyError:
        detail = "This needs 'Authorization: Bearer TOKEN' with a valid token; 'mmt token DIR' issues a new one"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"}) from None
    if delay := service.rate.delay(str(holder)):
        detail = f"A token may make {service.rate.per_second:g} requests a second"
        raise HTTPException(429, detail, {"Retry-After": str(math.ceil(delay))})
    address = "" if request.client is None else f" from {request.client.host}"
    return Access(service, holder._replace(via=f"HTTP{address}"), request)


AnyHolder = Annotated[Access, Depends(identify)]


async def authorise(caller: AnyHolder) -> Access:
    if caller.actor.role == "monitor":
        raise HTTPException(403, "This token reads /metrics, and nothing else")
    return caller


Caller = Annotated[Access, Depends(authorise)]
