"""Members, their tokens and their worker time, and the record of changes."""

import io
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from mmt_scheduler.journal import audit
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.web.access import Caller
from mmt_scheduler.web.overview import USAGE_COLUMNS, member_row, usage_rows
from mmt_scheduler.web.requests import MemberChanges, TokenRequest
from mmt_scheduler.web.responses import ChangeEntry, MemberStatus, Token
from mmt_scheduler.web.spreadsheet import write_csv

MAX_PAGE = 1_000

Moment = Annotated[float | None, Query(allow_inf_nan=False, description="In seconds since 1970")]

router = APIRouter(tags=["members"])


@router.get("/members")
async def list_members(caller: Caller) -> list[MemberStatus]:
    members = caller.service.read().members.values()
    return [MemberStatus(**member_row(one)) for one in members if caller.actor.is_operator or one.name == caller.member]


@router.get("/members/{name}")
async def read_member(name: str, caller: Caller) -> MemberStatus:
    return MemberStatus(**member_row(caller.named_member(caller.service.read(), name)))


@router.patch("/members/{name}")
async def change_member(name: str, body: MemberChanges, caller: Caller) -> MemberStatus:
    """Operator only. Adds the member if it is new."""
    if not caller.actor.is_operator:
        caller.named_member(caller.service.read(), name)
    caller.require_operator("change a member")
    await caller.change(lambda commands, _: commands.update_member(name, body.model_dump(exclude_unset=True)))
    return await read_member(name, caller)


@router.post("/members/{name}/token")
async def issue_members_token(name: str, caller: Caller) -> Token:
    """Operator only. Adds the member if it is new. Its previous token stops working."""
    caller.require_operator("issue a member's token")
    await caller.change(lambda commands, _: commands.update_member(name, {}))
    return Token(token=await caller.issue_token(Actor("member", name)))


@router.post("/token")
async def issue_operators_token(body: TokenRequest, caller: Caller) -> Token:
    """Operator only. The previous token of that kind stops working."""
    caller.require_operator("issue this token")
    return Token(token=await caller.issue_token(Actor("monitor") if body.metrics else Actor()))


@router.get("/usage")
def list_usage(caller: Caller, since: Moment = None, until: Moment = None) -> list[dict[str, Any]]:
    """Worker time by member. A member gets their own row."""
    caller.require_member("read worker time by member")
    with caller.service.followed.up_to_date() as cache:
        return usage_rows(cache.state, caller.scope, since, until)


@router.get("/usage.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def usage_as_csv(caller: Caller, since: Moment = None, until: Moment = None) -> Response:
    text = io.StringIO()
    write_csv(USAGE_COLUMNS, list_usage(caller, since, until), text)
    return Response(text.getvalue(), media_type="text/csv")


@router.get("/changes")
def list_changes(
    caller: Caller, tenant: str | None = None, after: Annotated[int, Query(ge=0, le=10**15)] = 0
) -> list[ChangeEntry]:
    """Who changed what of that which the token reaches: the first 1,000 entries with a `number` above `after`."""
    if caller.tenant is not None and tenant not in (None, caller.tenant):
        return []
    name, is_operator = caller.tenant or tenant, caller.actor.is_operator
    entries = audit.read(caller.service.directory, tenant=name, member=caller.member, after=after, limit=MAX_PAGE)
    return [ChangeEntry(**(entry if is_operator else _without_servers_details(entry))._asdict()) for entry in entries]


def _without_servers_details(entry: audit.Entry) -> audit.Entry:
    hidden = entry.details.keys() & {"entry_point", "command", "cwd", "python"}
    via = "" if entry.actor == "operator" else entry.via
    return entry._replace(via=via, details=entry.details | dict.fromkeys(hidden, "..."))
