"""Answers that take a model fit. One that is not ready in time gets 202, and the repeated request takes it."""

import asyncio
from concurrent.futures import Future
from typing import Any

from fastapi import APIRouter, HTTPException
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, Response

from mmt_scheduler.web import change_queue
from mmt_scheduler.web.access import Caller

router = APIRouter(tags=["models"])


@router.get("/insights/{name:path}")
async def read_insights(name: str, caller: Caller) -> dict[str, Any]:
    """What the tenant's model says, as on its page. It may lag a busy tenant by some seconds."""
    followed = caller.service.followed

    def ask() -> Future[Any]:
        with followed.up_to_date() as cache:
            caller.study(cache.state, name)
            return followed.insights(cache.tenants[name]).newest

    return await _ready(await run_in_threadpool(ask))


@router.get("/report", response_class=Response, responses={200: {"content": {"text/html": {}}}})
async def read_report(caller: Caller) -> HTMLResponse:
    """What `mmt report` writes, of the tenants that the token reaches."""
    reports = caller.service.reports
    job = reports.get(caller.scope) or caller.service.followed.reports.submit("report", caller.scope)
    reports[caller.scope] = job
    try:
        return HTMLResponse(await _ready(job), headers={"Content-Disposition": 'attachment; filename="report.html"'})
    finally:
        if job.done():
            reports.pop(caller.scope, None)


async def _ready(job: Future[Any]) -> Any:
    await asyncio.wait([asyncio.wrap_future(job)], timeout=change_queue.PATIENCE_SECONDS)
    if not job.done():
        raise HTTPException(202, "The models are being fitted. Repeat the request for the answer.")
    if job.result() is None:
        raise HTTPException(500, "The models could not be fitted; the pool's log may say why.")
    return job.result()
