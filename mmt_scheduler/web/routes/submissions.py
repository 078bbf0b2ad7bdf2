"""The one route by which a request may name code."""

import asyncio
import sys
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from anyio import CapacityLimiter, from_thread, to_thread
from fastapi import APIRouter, HTTPException, Query
from starlette.requests import ClientDisconnect

from mmt_scheduler.pool.actors import Forbidden
from mmt_scheduler.pool.commands import Commands, check_not_held
from mmt_scheduler.pool.description import FIXED
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.web import validation
from mmt_scheduler.web.access import Access, Caller
from mmt_scheduler.web.archive import MAX_HEADER_BYTES, TooLarge
from mmt_scheduler.web.name_conflicts import differing_keys, name_conflict
from mmt_scheduler.web.responses import Additions, UploadTerms
from mmt_scheduler.web.scope import SHARE_KEYS
from mmt_scheduler.web.submissions.store import CodeStore, Submission

SILENCE_SECONDS = 60.0
_CODE_KEYS = {"entry_point", "cwd", "python", "env"}  # They follow from the folder's content.
_BODY = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}

router = APIRouter(prefix="/submissions", tags=["submissions"])


@router.get("")
async def read_terms(caller: Caller) -> UploadTerms:
    """Refuses as a submission would, before anything is uploaded."""
    limits = _store(caller).limits
    return UploadTerms(size=int(limits.size), entries=int(limits.entries))


@router.post("", openapi_extra={"requestBody": _BODY})
async def submit(caller: Caller, file: Annotated[str, Query(max_length=255)] = "pool.toml") -> Additions:
    """The body is a folder as a tar file, plain or with gzip. The tenants of its `file` are added, all or none."""
    service, store = caller.service, _store(caller)
    if caller.member in service.uploading:
        raise HTTPException(429, "A member may have one upload at a time", {"Retry-After": "1"})
    service.uploading.add(caller.member)
    try:
        return await _take(caller, store, file)
    finally:
        try:
            # In these cases the tenants may yet reach the journal, and the member's next upload tidies up.
            if not isinstance(sys.exception(), asyncio.CancelledError) and not service.queue.is_disk_full:
                await to_thread.run_sync(store.remove, store.unused(caller.member, service.read()))
        finally:
            service.uploading.remove(caller.member)


def _store(caller: Access) -> CodeStore:
    caller.require_member("submit code")
    if caller.service.code is None:
        raise Forbidden("This pool takes no code; its operator can set accept_code = true")
    if caller.member is not None:
        check_not_held(caller.named_member(caller.service.read(), caller.member))
    return caller.service.code


async def _take(caller: Access, store: CodeStore, file: str) -> Additions:
    # What an archive adds to its files' sizes is checked entry by entry, but a stream can also hold nothing for ever.
    most = store.limits.size * 1.01 + store.limits.entries * MAX_HEADER_BYTES / 4
    if int(caller.request.headers.get("Content-Length", 0)) > most:
        store.limits.check(int(most), 0)
    chunks = _chunks(caller.request.stream(), most)
    try:
        # Slow uploads must not use up the threads that other requests share.
        submission = await to_thread.run_sync(store.receive, caller.member, file, chunks, limiter=CapacityLimiter(1))
    except (ClientDisconnect, TimeoutError):
        raise HTTPException(400, f"The upload broke off, or was silent for {SILENCE_SECONDS:g} s") from None
    except OSError as error:
        raise HTTPException(507, f"The upload cannot be stored: {error.strerror or error}") from None
    additions = Additions(added=[], mended=[], kept=[], notes=submission.notes)
    job = caller.service.job(lambda commands, state: _add(submission, additions, caller, commands, state), caller.actor)
    await caller.service.queue.run(job, key=object(), waits=True)
    return additions


def _chunks(stream: AsyncIterator[bytes], most: float) -> Iterator[bytes]:
    """For a thread."""

    async def next_chunk() -> bytes | None:
        async with asyncio.timeout(SILENCE_SECONDS):
            return await anext(stream, None)

    while (chunk := from_thread.run(next_chunk)) is not None:
        if (most := most - len(chunk)) < 0:
            raise TooLarge("The upload is longer than any folder within the pool's upload_limit")
        yield chunk


def _add(submission: Submission, additions: Additions, caller: Access, commands: Commands, state: PoolState) -> None:
    """One that has failed takes the new code. Any other keeps what it began with."""
    differing = {tenant.name: differing_keys(state, tenant, caller.scope) for tenant in submission.tenants}
    new = [tenant for tenant in submission.tenants if tenant.name not in state.studies]
    failed = [tenant for tenant in submission.tenants if _can_be_mended(state, tenant, differing[tenant.name], caller)]
    additions.added, additions.mended = ([tenant.name for tenant in tenants] for tenants in (new, failed))
    additions.kept = [name for name in differing if name not in additions.added + additions.mended]
    for name in filter(differing.get, additions.kept):
        keys = sorted({"code" if key in _CODE_KEYS else key for key in differing[name]})
        advice = f"and it keeps its {' and '.join(keys)}; to run this version, give it a new name"
        if not new and not failed:
            raise name_conflict(name, advice)
        additions.notes.append(f"The pool has {name} already, {advice}.")
    pool, store = caller.service.engine.pool, caller.service.code
    assert store is not None
    mends = {tenant.name: _changes(tenant, differing[tenant.name], caller) for tenant in failed}
    with validation.refusing("tenants", list(differing)), pool.all_or_nothing():
        for name, changes in mends.items():
            commands.check_changes(name, changes)
        commands.add_tenants(new)
        for name, changes in mends.items():
            commands.update_tenant(name, changes)
            commands.resume_tenant(name)
        store.note_environments(pool, [*new, *failed])


def _can_be_mended(state: PoolState, tenant: Tenant, keys: list[str], caller: Access) -> bool:
    study = state.studies.get(tenant.name)
    if study is None or study.state is not TenantState.FAILED or not set(keys).isdisjoint(FIXED):
        return False
    return not study.is_held or caller.actor.is_operator


def _changes(tenant: Tenant, keys: list[str], caller: Access) -> dict[str, object]:
    """Those of the code are all set, since it may be going back to what the tenant began with."""
    changed = {*keys, *_CODE_KEYS, "command"} - (set() if caller.actor.is_operator else SHARE_KEYS)
    return {key: getattr(tenant, key) for key in sorted(changed)}
