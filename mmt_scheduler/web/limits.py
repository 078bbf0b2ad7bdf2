"""Limits on the size, nesting and rate of requests."""

import math
import time
from collections.abc import Callable
from typing import Any

from fastapi.responses import JSONResponse
from pydantic_core import from_json
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmt_scheduler.checks import require

MAX_BODY_BYTES = 1_000_000
MAX_DEPTH = 16
BURST_SECONDS = 4
UPLOAD = ("POST", "/api/submissions")  # It has limits of its own.


class RateLimit:
    """A bucket for each token's holder, which fills at the rate and holds a few seconds' worth."""

    def __init__(self, per_second: float, timer: Callable[[], float] = time.monotonic) -> None:
        self.per_second, self._timer = per_second, timer
        self._capacity = max(per_second * BURST_SECONDS, 1.0)
        self._buckets: dict[str, tuple[float, float]] = {}  # its level, and when

    def delay(self, holder: str) -> float:
        """Count a request and return 0, or else the seconds until one is allowed."""
        now = self._timer()
        level, then = self._buckets.get(holder, (self._capacity, now))
        level = min(level + (now - then) * self.per_second, self._capacity)
        if level < 1:
            return (1 - level) / self.per_second
        self._buckets[holder] = level - 1, now
        return 0.0


class BodyLimits:
    """Middleware that lets through only small, shallow, strict JSON, and never holds more than the limit of it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (scope["method"], scope["path"]) == UPLOAD:
            return await self._app(scope, receive, send)
        try:
            body = await _read(Request(scope, receive))
        except ClientDisconnect:
            return None
        if (refusal := _refusal(body)) is not None:
            return await refusal(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)


async def _read(request: Request) -> bytes:
    body = bytearray()
    # The excess is read too, or a client that is still sending would see a broken connection and not the refusal.
    async for chunk in request.stream():
        body += chunk[: MAX_BODY_BYTES + 1 - len(body)]
    return bytes(body)


def _refusal(body: bytes) -> JSONResponse | None:
    if len(body) > MAX_BODY_BYTES:
        return JSONResponse({"detail": f"The body is not valid: it must have at most {MAX_BODY_BYTES:,} bytes"}, 413)
    try:
        _check(from_json(body or b"null", allow_inf_nan=False), MAX_DEPTH)
    except ValueError as error:
        return JSONResponse({"detail": f"The body is not valid JSON: {error}"}, 400)
    return None


def _check(value: Any, depth_left: int) -> None:
    if isinstance(value, dict | list):
        if not depth_left:
            raise ValueError(f"objects and lists may be nested at most {MAX_DEPTH} deep")
        for inner in value.values() if isinstance(value, dict) else value:
            _check(inner, depth_left - 1)
    elif isinstance(value, int | float):
        fits = abs(value) < 2**63 if isinstance(value, int) else math.isfinite(value)
        require(fits, "number", value, "it must fit into 64 bits")
