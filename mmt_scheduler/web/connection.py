"""Requests to a pool's server, repeated until it answers. The API makes that safe."""

import http.client
import json
import random
import time
from contextlib import closing
from typing import Any
from urllib.parse import urlencode, urlsplit

from mmt_scheduler.checks import check_number, check_text, require

QUEUED = 202
TRY_LATER = (429, 502, 503, 504)
SOCKET_SECONDS = 30.0
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0


class ApiError(ValueError):
    """The server has refused a request."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class Connection:
    def __init__(self, url: str, token: str, patience: float) -> None:
        check_text("url", url)
        self._url = urlsplit(url)
        is_http = self._url.scheme in ("http", "https") and bool(self._url.hostname)
        require(is_http, "url", url, "it must be like http://127.0.0.1:8000")
        check_text("token", token)
        check_number("patience", patience, at_least=0)
        self._headers = {"Authorization": f"Bearer {token.strip()}", "Content-Type": "application/json"}
        self._patience = patience

    def call(self, method: str, route: str, body: Any = None, **query: Any) -> Any:
        given = urlencode({key: value for key, value in query.items() if value is not None})
        target = f"{self._url.path.rstrip('/')}/api/{route}{'?' * bool(given)}{given}"
        content = None if body is None else json.dumps(body, default=_plain).encode()
        deadline, pause = time.monotonic() + self._patience, FIRST_PAUSE
        while True:
            failure: Exception
            try:
                code, answer = self._send(method, target, content)
            except (ConnectionError, TimeoutError, http.client.HTTPException) as error:
                status, failure = None, ConnectionError(f"{self._url.netloc} does not answer: {error!r}")
            else:
                if code == 200:
                    return json.loads(answer)
                status, failure = code, ApiError(code, _detail(answer))
            if status not in (None, QUEUED, *TRY_LATER) or time.monotonic() >= deadline:
                raise failure
            if status != QUEUED:  # for that one the server has done the waiting
                time.sleep(pause * (0.5 + random.SystemRandom().random()))  # so that workers do not return as one
                pause = min(2 * pause, LONGEST_PAUSE)

    def _send(self, method: str, target: str, content: bytes | None) -> tuple[int, bytes]:
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        with closing(kind(self._url.netloc, timeout=SOCKET_SECONDS)) as connection:
            connection.request(method, target, content, self._headers)
            response = connection.getresponse()
            return response.status, response.read()


def _plain(value: Any) -> Any:
    require(hasattr(value, "tolist"), "value", value, "it must be something that JSON can hold")
    return value.tolist()


def _detail(answer: bytes) -> str:
    try:
        return str(json.loads(answer)["detail"])
    except (ValueError, LookupError, TypeError):  # a proxy's page
        return answer[:200].decode(errors="replace")
