"""The routes put together, with their errors in one form."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from mmt_scheduler.checks import refusal
from mmt_scheduler.journal import JournalError
from mmt_scheduler.pool.actors import Forbidden
from mmt_scheduler.web.access import authorise
from mmt_scheduler.web.archive import TooLarge
from mmt_scheduler.web.dashboard import dashboard_router
from mmt_scheduler.web.limits import BodyLimits
from mmt_scheduler.web.responses import Notice
from mmt_scheduler.web.routes import files, members, metrics, models, submissions, tenants, trials, work
from mmt_scheduler.web.service import Service
from mmt_scheduler.web.trial_files import NoSuchFile

_NOTICES = {
    202: "The pool is busy, and the request is in its queue. Repeat it for the answer.",
    400: "The body is not strict JSON, or is nested too deep.",
    401: "The token is missing or not valid.",
    403: "The token may not do this, or the operator has set a hold or a ceiling.",
    404: "The token reaches no such member, tenant, trial, lease or file.",
    409: "A different tenant has that name.",
    413: "The body is too large.",
    422: "A value is refused.",
    429: "The token has made too many requests.",
    503: "The pool cannot take the request now.",
    507: "The server has no room for the upload.",
}
_STATUSES = {Forbidden: 403, NoSuchFile: 404, TooLarge: 413, JournalError: 503}


def create_app(service: Service) -> FastAPI:
    # FastAPI's own pages for the description would load scripts from a CDN.
    app = FastAPI(title="mmt_scheduler", version=version("mmt-scheduler"), docs_url=None, redoc_url=None)
    app.state.service = service
    app.add_middleware(BodyLimits)
    app.exception_handler(RequestValidationError)(_malformed)
    app.exception_handler(ValueError)(_refused)
    notices: dict[int | str, dict[str, Any]] = {
        status: {"model": Notice, "description": words} for status, words in _NOTICES.items()
    }
    for routes in (tenants, trials, files, models, work, members, submissions):
        app.include_router(routes.router, prefix="/api", responses=notices)
    app.include_router(metrics.router, responses=notices)
    app.include_router(dashboard_router(service.followed, authorise), include_in_schema=False)
    return app


async def _refused(request: Request, error: ValueError) -> JSONResponse:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 422)
    return JSONResponse({"detail": str(error)}, status)


async def _malformed(request: Request, errors: RequestValidationError) -> JSONResponse:
    error = errors.errors()[0]
    place, *keys = error["loc"]
    name = ".".join(str(key) for key in keys if key not in ("int", "float", "str")) or place  # a union adds its types
    if error["type"] == "missing":
        return JSONResponse({"detail": f"{name} is missing"}, 422)
    is_unknown = error["type"] == "extra_forbidden"
    rule = "this request takes no such key" if is_unknown else error["msg"].replace("Input should", "it must")
    return await _refused(request, refusal(name, error["input"], rule))
