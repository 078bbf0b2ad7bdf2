"""A tenant that is offered under a name that the pool has."""

from fastapi import HTTPException

from mmt_scheduler.checks import refusal
from mmt_scheduler.pool.description import differences
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.web.scope import Scope


def differing_keys(state: PoolState, offered: Tenant, scope: Scope) -> list[str]:
    """None for a new name. A limit that the offer leaves open does not differ from its member's ceiling."""
    if (study := state.studies.get(offered.name)) is None:
        return []
    if not scope.reaches(study):
        raise name_conflict(offered.name, "which is somebody else's; choose another name")
    filled_in = {} if study.member is None else study.member.settings.ceilings
    return [key for key in differences(study, offered) if key not in filled_in or getattr(offered, key) is not None]


def name_conflict(name: str, detail: str) -> HTTPException:
    return HTTPException(409, str(refusal("name", name, f"the pool has a tenant of that name already, {detail}")))
