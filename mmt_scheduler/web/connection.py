"""Requests to a pool's server, repeated until it answers. The API makes that safe."""

import http.client
import ipaddress
import json
import random
import re
import ssl
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from typing import Any, TypeVar
from urllib.parse import urlencode, urlsplit

from mmt_scheduler.checks import check_number, check_text, require

QUEUED = 202
TRY_LATER = (429, 502, 503, 504)
SOCKET_SECONDS, UPLOAD_SECONDS = 30.0, 600.0  # The answer to an upload waits for its turn in the pool.
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0
SIZE_HEADER, LEFT_OUT_HEADER = "Checkpoint-Bytes", "Checkpoint-Left-Out"

Content = Callable[[], Iterable[bytes]]  # called for each attempt
T = TypeVar("T")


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
        if not re.fullmatch(r"[!-~]+", token.strip()):  # or an error further on would quote it
            raise ValueError("The token is not valid: it must be one word of ASCII")
        check_number("patience", patience, at_least=0)
        self._authorization, self._patience = f"Bearer {token.strip()}", patience

    def call(self, method: str, route: str, body: Any = None, **query: Any) -> Any:
        content = None if body is None else json.dumps(body, default=_plain).encode()
        return self._repeated(method, _target(route, query), content, json.load)

    def upload(self, route: str, content: Content, **query: Any) -> Any:
        return self._repeated("POST", _target(route, query), content, json.load)

    def download(self, route: str, read: Callable[[http.client.HTTPResponse], T], **query: Any) -> T:
        """`read` is called again if the connection breaks."""
        return self._repeated("GET", _target(route, query), None, read)

    def _repeated(
        self, method: str, target: str, content: bytes | Content | None, read: Callable[[http.client.HTTPResponse], T]
    ) -> T:
        deadline, pause = time.monotonic() + self._patience, FIRST_PAUSE
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        seconds = UPLOAD_SECONDS if callable(content) else SOCKET_SECONDS
        while True:
            failure: Exception
            try:
                with closing(kind(self._url.netloc, timeout=seconds)) as connection:
                    response = self._send(connection, method, target, content)
                    if response.status == 200:
                        return read(response)
                    status, failure = response.status, ApiError(response.status, _detail(response.read()))
            except ssl.SSLCertVerificationError as error:
                advice = "SSL_CERT_FILE can name the certificate of its issuer"
                raise OSError(f"{self._url.netloc} is not trusted: {error.verify_message}. {advice}.") from error
            except (ConnectionError, TimeoutError, ssl.SSLEOFError, http.client.HTTPException) as error:
                status, failure = None, ConnectionError(f"{self._url.netloc} does not answer: {error!r}")
            if status not in (None, QUEUED, *TRY_LATER) or time.monotonic() >= deadline:
                raise failure
            if status != QUEUED:  # for that one the server has done the waiting
                time.sleep(pause * (0.5 + random.SystemRandom().random()))  # so that workers do not return as one
                pause = min(2 * pause, LONGEST_PAUSE)

    def _send(
        self, connection: http.client.HTTPConnection, method: str, target: str, content: bytes | Content | None
    ) -> http.client.HTTPResponse:
        kind = "application/octet-stream" if callable(content) else "application/json"
        headers = {"Authorization": self._authorization, "Content-Type": kind}
        connection.connect()
        with suppress(BrokenPipeError, ConnectionResetError):  # A proxy may refuse a body before it has all of it.
            body = content() if callable(content) else content
            connection.request(method, f"{self._url.path.rstrip('/')}/api/{target}", body, headers)
        return connection.getresponse()


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


def _target(route: str, query: dict[str, Any]) -> str:
    given = urlencode({key: value for key, value in query.items() if value is not None})
    return f"{route}{'?' * bool(given)}{given}"


def _plain(value: Any) -> Any:
    require(hasattr(value, "tolist"), "value", value, "it must be something that JSON can hold")
    return value.tolist()


def _detail(answer: bytes) -> str:
    try:
        return str(json.loads(answer)["detail"])
    except (ValueError, LookupError, TypeError):  # a proxy's page
        return answer[:200].decode(errors="replace")
