"""Who is calling, and what they may reach."""

import math
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from mmt_scheduler.checks import refusal
from mmt_scheduler.pool.leases import Lease
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.web.service import Change, Service

Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


@dataclass(frozen=True)
class Access:
    """To a tenant, what belongs to another looks the same as what does not exist."""

    service: Service
    tenant: str | None  # None for the operator
    request: Request

    async def change(self, change: Change) -> None:
        fingerprint = self.request.method, str(self.request.url), hash(await self.request.body())
        await self.service.change(change, self.tenant, fingerprint)

    def reaches(self, study: Study) -> bool:
        return self.tenant in (None, study.tenant.name)

    def require_operator(self, action: str) -> None:
        if self.tenant is not None:
            raise HTTPException(403, f"Only the operator may {action}")

    def study(self, state: PoolState, name: str) -> Study:
        return self._reached(state.studies.get(name), "tenant", name)

    def owner(self, state: PoolState, trial_id: int) -> Study:
        return self._reached(state.owners.get(trial_id), "trial", trial_id)

    def lease(self, state: PoolState, number: int) -> Lease:
        lease = state.leases.by_number.get(number)
        self._reached(None if lease is None else state.owners[lease.trial_id], "lease", number)
        return state.leases.by_number[number]

    def _reached(self, study: Study | None, kind: str, value: object) -> Study:
        if study is None or not self.reaches(study):
            raise HTTPException(404, str(refusal(kind, value, f"this token reaches no such {kind}")))
        return study


async def authorise(request: Request, credentials: Credentials) -> Access:
    service: Service = request.app.state.service
    try:
        tenant = service.tokens.holder("" if credentials is None else credentials.credentials)
    except KeyError:
        detail = "This needs 'Authorization: Bearer TOKEN' with a valid token; 'mmt token DIR' issues a new one"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"}) from None
    if delay := service.rate.delay(tenant):
        detail = f"A token may make {service.rate.per_second:g} requests a second"
        raise HTTPException(429, detail, {"Retry-After": str(math.ceil(delay))})
    return Access(service, tenant, request)


Caller = Annotated[Access, Depends(authorise)]
