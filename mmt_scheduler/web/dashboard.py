"""The live page and the views that it polls. Its controls use the JSON API."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import FileResponse, JSONResponse

from mmt_scheduler.checks import refusal
from mmt_scheduler.journal import Follower, JournalError
from mmt_scheduler.web.views.assets import content_policy, static_files
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.pages import heading_view, pool_view, tenant_view

__all__ = ["dashboard_router"]

MOST_TRIALS = 500
_OWN_ORIGIN = "'self'"
_FILE_HEADERS = {
    "Content-Security-Policy": f"{content_policy(_OWN_ORIGIN, _OWN_ORIGIN)}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_VIEW_HEADERS = {"Cache-Control": "no-store"}


def dashboard_router(directory: Path, authorise: Callable[..., Any]) -> APIRouter:
    """`authorise` is a dependency that gives the caller, whose `tenant` is None for the operator."""
    router, files, pool = APIRouter(include_in_schema=False), static_files(), _FollowedPool(directory)

    @router.get("/")
    def page() -> FileResponse:
        return static("index.html")

    @router.get("/static/{name}")
    def static(name: str) -> FileResponse:
        if name not in files:
            raise HTTPException(404, str(refusal("name", name, "the page has no such file")))
        return FileResponse(files[name], headers=_FILE_HEADERS)

    @router.get("/api/views/pool")
    def show_pool(caller: Annotated[Any, Depends(authorise)]) -> JSONResponse:
        with pool.up_to_date() as cache:
            if caller.tenant is not None:
                _check_visible(cache, caller.tenant, caller.tenant)
            view = {"heading": heading_view(cache, caller.tenant), "pool": pool_view(cache, caller.tenant)}
        return JSONResponse(view, headers=_VIEW_HEADERS)

    @router.get("/api/views/tenant")
    def show_tenant(name: str, caller: Annotated[Any, Depends(authorise)]) -> JSONResponse:
        with pool.up_to_date() as cache:
            _check_visible(cache, name, caller.tenant)
            tenant = tenant_view(cache, name, caller.tenant, MOST_TRIALS)
            view = {"heading": heading_view(cache, caller.tenant), "tenant": tenant}
        return JSONResponse(view, headers=_VIEW_HEADERS)

    return router


class _FollowedPool:
    """Opens the journal at the first request, since the server may start before the pool has written one."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._lock = directory.absolute(), threading.Lock()
        self._opened: tuple[Follower, PoolCache] | None = None

    @contextmanager
    def up_to_date(self) -> Iterator[PoolCache]:
        with self._lock:
            try:
                if self._opened is None:
                    follower = Follower(self._directory)
                    follower.catch_up()
                    self._opened = follower, PoolCache(follower.state, self._directory, is_running=True)
                follower, cache = self._opened
                cache.absorb(follower.catch_up())
            except JournalError as error:
                self._opened = None  # the state may have taken events that the cache has missed
                raise HTTPException(503, "The pool's journal cannot be read just now.") from error
            yield cache


def _check_visible(cache: PoolCache, name: str, only: str | None) -> None:
    """One answer for a tenant that is another's and one that does not exist, and no hint at near names."""
    if name not in cache.tenants or only not in (None, name):
        raise HTTPException(404, str(refusal("tenant", name, "this token reaches no tenant of that name")))
