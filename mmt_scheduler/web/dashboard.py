"""The live page and the views that it polls. Its controls use the JSON API."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import FileResponse, JSONResponse

from mmt_scheduler.checks import refusal
from mmt_scheduler.pool.study import Study
from mmt_scheduler.web.followed_pool import FollowedPool
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.views.assets import content_policy, static_files
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.pages import heading_view, pool_view, tenant_view, trial_view

__all__ = ["dashboard_router"]

MOST_TRIALS = 500
MOST_COMPARED = 5
_OWN_ORIGIN = "'self'"
_FILE_HEADERS = {
    "Content-Security-Policy": f"{content_policy(_OWN_ORIGIN, _OWN_ORIGIN)}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_VIEW_HEADERS = {"Cache-Control": "no-store"}


def dashboard_router(directory: Path | FollowedPool, authorise: Callable[..., Any]) -> APIRouter:
    """`authorise` is a dependency that gives the caller, with a `tenant` and perhaps a `member`; None is neither."""
    router, files = APIRouter(include_in_schema=False), static_files()
    pool = directory if isinstance(directory, FollowedPool) else FollowedPool(directory)

    async def scope_of(caller: Annotated[Any, Depends(authorise)]) -> Scope:
        return Scope(caller.tenant, getattr(caller, "member", None))

    def answer(cache: PoolCache, scope: Scope, **view: Any) -> JSONResponse:
        heading = heading_view(cache, scope) | pool.ways_to_run
        return JSONResponse({"heading": heading, **view}, headers=_VIEW_HEADERS)

    @router.get("/")
    def page() -> FileResponse:
        return static("index.html")

    @router.get("/static/{name}")
    def static(name: str) -> FileResponse:
        if name not in files:
            raise HTTPException(404, str(refusal("name", name, "the page has no such file")))
        return FileResponse(files[name], headers=_FILE_HEADERS)

    @router.get("/api/views/pool")
    def show_pool(scope: Annotated[Scope, Depends(scope_of)]) -> JSONResponse:
        with pool.up_to_date() as cache:
            if scope.tenant is not None:
                _reached(cache.state.studies.get(scope.tenant), scope, "tenant", scope.tenant)
            return answer(cache, scope, pool=pool_view(cache, scope))

    @router.get("/api/views/tenant")
    def show_tenant(name: str, scope: Annotated[Scope, Depends(scope_of)]) -> JSONResponse:
        with pool.up_to_date() as cache:
            _reached(cache.state.studies.get(name), scope, "tenant", name)
            insights = pool.insights(cache.tenants[name]).latest_ready
            return answer(cache, scope, tenant=tenant_view(cache, name, scope, MOST_TRIALS) | {"insights": insights})

    @router.get("/api/views/trial")
    def show_trial(
        trial: int,
        scope: Annotated[Scope, Depends(scope_of)],
        compare: Annotated[str | None, Query(pattern=r"^[0-9]{0,15}(,[0-9]{1,15})*$")] = None,
    ) -> JSONResponse:
        """Without `compare`, beside its tenant's best."""
        with pool.up_to_date() as cache:
            ledger = _reached(cache.state.owners.get(trial), scope, "trial", trial).ledger
            best = [result.trial.id for result in ledger.front[:1]]
            others = best if compare is None else [int(word) for word in compare.split(",") if word]
            shown = [ledger.trials[one] for one in dict.fromkeys([trial, *others]) if one in ledger.trials]
            return answer(cache, scope, trial=trial_view(cache, shown[: 1 + MOST_COMPARED], scope))

    return router


def _reached(study: Study | None, scope: Scope, kind: str, value: object) -> Study:
    """One answer for what is another's and what does not exist, and no hint at near names."""
    if study is None or not scope.reaches(study):
        words = "tenant of that name" if kind == "tenant" else "trial with that number"
        raise HTTPException(404, str(refusal(kind, value, f"this token reaches no {words}")))
    return study
