"""A pool's server."""

import http.client
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from mmt_scheduler.checks import require
from mmt_scheduler.cli import credentials
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.web.archive import CHUNK_BYTES
from mmt_scheduler.web.client import Client
from mmt_scheduler.web.connection import LEFT_OUT_HEADER, SIZE_HEADER, ApiError, Connection, is_loopback
from mmt_scheduler.web.overview import Row
from mmt_scheduler.web.trial_files import Logs, Piece

# A wrong address should be told at once, and a server that restarts under a long command waited for.
FIRST_PATIENCE, PATIENCE = 2.0, 120.0


class ServedPool:
    is_running = True

    def __init__(self, url: str, token: str | None = None) -> None:
        self.url = credentials.checked_url(url)
        token = token or credentials.token_for(self.url)
        parts = urlsplit(self.url)
        if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
            complain(f"Warning: your token reaches {parts.hostname} unencrypted; its https address would protect it.")
        try:
            self.identity = Connection(self.url, token, FIRST_PATIENCE).call("GET", "me")
        except ApiError as error:
            advice = f"ask its operator for one, and give that to 'mmt login {self.url}' or in {credentials.VARIABLE}"
            raise (
                ApiError(401, f"The server does not know your token; {advice}") if error.status == 401 else error
            ) from None
        self.connection, self._client = (
            Connection(self.url, token, PATIENCE),
            Client(self.url, token, patience=PATIENCE),
        )
        self._call = self.connection.call

    def status(self, tenant: str | None = None) -> list[Row]:
        return [row | {"best": self._with_url(row["best"])} for row in self._call("GET", "status", tenant=tenant)]

    def recommended(self, name: str) -> Row | None:
        return self._with_url(self._call("GET", f"insights/{quote(name, safe='')}")["recommended"])

    def pareto(self, name: str) -> list[Row]:
        return [self._with_url(row) or row for row in self._client.pareto(name)]

    def trials(self, tenant: str | None) -> list[Row]:
        return [row | {"value": math.nan} if row["value"] is None else row for row in self._client.trials(tenant)]

    def config_space(self, name: str) -> dict[str, Any]:
        return self._client.tenant(name)["settings"]["config_space"]

    def members(self) -> list[Row]:
        return self._call("GET", "members")

    def usage(self, since: float | None, until: float | None) -> list[Row]:
        return self._call("GET", "usage", since=since, until=until)

    def changes(self, tenant: str | None) -> list[Row]:
        rows: list[Row] = []
        while page := self._call("GET", "changes", tenant=tenant, after=rows[-1]["number"] if rows else 0):
            rows += page
        return rows

    def logs(self, trial_id: int, stdout: int, stderr: int) -> Logs:
        return _logs(self._call("GET", f"trials/{trial_id}/log", stdout=stdout, stderr=stderr))

    def build_log(self, name: str, stdout: int) -> Logs:
        return _logs(self._call("GET", f"builds/{quote(name, safe='')}", stdout=stdout))

    def checkpoint(self, trial_id: int, take: Callable[[Iterable[bytes], int, int], None]) -> None:
        def read(response: http.client.HTTPResponse) -> None:
            take(_chunks(response), *(int(response.getheader(name, "0")) for name in (SIZE_HEADER, LEFT_OUT_HEADER)))

        self.connection.download(f"trials/{trial_id}/checkpoint", read)

    def write_report(self, file: Path) -> None:
        file.write_bytes(self.connection.download("report", http.client.HTTPResponse.read))

    def change(self, action: str, changes: dict[str, Any] | None = None, **arguments: Any) -> None:
        """`arguments` are in the order that `Commands` and `Client` both have them in."""
        options = {"again": True} if action == "queue_config" else changes or {}
        getattr(self._client, action)(*arguments.values(), **options)

    def add(self, file: Path) -> list[str]:
        from mmt_scheduler.runtime.tenant_file import TenantFile
        from mmt_scheduler.runtime.tenant_tables import in_lower_case

        def body(table: dict[str, Any]) -> dict[str, Any]:
            table, listed = in_lower_case(table), self.identity["entry_points"]
            rule = f"it must be one that the server lists, {listed}; 'mmt submit' uploads your own code"
            is_own = table.pop("own_workers", False) is True
            require(is_own or table.get("entry_point") in listed, "entry_point", table.get("entry_point"), rule)
            return table

        if not (bodies := TenantFile(file).read(body)):
            raise ValueError(f"{file}: it has no [[tenant]] to add")
        return self._call("PUT", "tenants", bodies)["added"]

    def issue_token(self, holder: Actor) -> str:
        if holder.name:
            return self._call("POST", f"{holder.role}s/{quote(holder.name, safe='')}/token")["token"]
        return self._call("POST", "token", {"metrics": holder.role == "monitor"})["token"]

    def _with_url(self, result: Row | None) -> Row | None:
        return result | {"checkpoint": self.url + result["checkpoint"]} if result and result["checkpoint"] else result


def _logs(answer: dict[str, Any]) -> Logs:
    return Logs(Piece(**answer["stdout"]), Piece(**answer["stderr"]), answer["goes_on"])


def _chunks(response: http.client.HTTPResponse) -> Iterator[bytes]:
    while chunk := response.read(CHUNK_BYTES):
        yield chunk
