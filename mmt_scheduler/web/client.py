"""The HTTP API from Python."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

from mmt_scheduler.checks import require
from mmt_scheduler.web.connection import ApiError, Connection

Json = dict[str, Any]

IDLE_SECONDS = 1.0
RENEWALS_PER_TERM = 4


class Client:
    """Each request is repeated for up to `patience` seconds while the server is busy or away. Threads may share it."""

    def __init__(self, url: str, token: str, *, patience: float = 300.0) -> None:
        self._connection = Connection(url, token, patience)
        self._call = self._connection.call

    def create_tenant(
        self, name: str, config_space: Mapping[str, Any], *, metric: str | list[str], **settings: Any
    ) -> Json:
        """Gives `tenant`, and its `token` unless it had one. The space holds domains, or a pool file's notation."""
        space = _space(config_space)
        return self._call("POST", "tenants", {"name": name, "config_space": space, "metric": metric, **settings})

    def tenants(self) -> list[Json]:
        return self._call("GET", "tenants")

    def tenant(self, name: str) -> Json:
        return self._call("GET", _tenant(name))

    def pareto(self, name: str) -> list[Json]:
        return self._call("GET", f"pareto/{quote(name, safe='')}")

    def update_tenant(self, name: str, /, **changes: Any) -> Json:
        space = {"config_space": _space(changes["config_space"])} if "config_space" in changes else {}
        return self._call("PATCH", _tenant(name), changes | space)

    def pause_tenant(self, name: str) -> Json:
        return self._call("POST", f"{_tenant(name)}/pause")

    def resume_tenant(self, name: str) -> Json:
        return self._call("POST", f"{_tenant(name)}/resume")

    def cancel_tenant(self, name: str) -> Json:
        return self._call("POST", f"{_tenant(name)}/cancel")

    def queue_config(self, name: str, config: Mapping[str, Any], *, again: bool = False) -> Json:
        return self._call("POST", f"{_tenant(name)}/queue", {"config": dict(config), "again": again})

    def issue_token(self, name: str) -> str:
        return self._call("POST", f"{_tenant(name)}/token")["token"]

    def update_member(self, name: str, /, **changes: Any) -> Json:
        return self._call("PATCH", f"members/{quote(name, safe='')}", changes)

    def trials(self, tenant: str | None = None) -> list[Json]:
        trials: list[Json] = []
        while page := self._call("GET", "trials", tenant=tenant, offset=len(trials)):
            trials += page
        return trials

    def trial(self, trial_id: int) -> Json:
        return self._call("GET", f"trials/{trial_id}")

    def stop_trial(self, trial_id: int) -> Json:
        return self._call("POST", f"trials/{trial_id}/stop")

    def mark_infeasible(self, trial_id: int) -> Json:
        return self._call("POST", f"trials/{trial_id}/infeasible")

    def correct_result(self, trial_id: int, value: float, resource: float | None = None) -> Json:
        if resource is None:  # pinned down first, or a repeated request could replace the next best too
            resource = self.trial(trial_id)["resource"]
        return self._call("POST", f"trials/{trial_id}/correct", {"value": value, "resource": resource})

    def delete_result(self, trial_id: int, resource: float | None = None) -> Json:
        return self._call("DELETE", f"trials/{trial_id}/results", resource=resource)

    def ask(self, worker: str, tenant: str | None = None) -> "Lease | None":
        """The lease of the worker with this handle; None if there is no work for it now."""
        return self._ask(worker, tenant)[0]

    def work(self, worker: str, tenant: str | None = None) -> Iterator["Lease"]:
        """Leases, until no tenant is left to serve. Each is renewed while the loop's body runs, and then completed."""
        while True:
            lease, finished = self._ask(worker, tenant)
            if finished:
                return
            if lease is None:
                time.sleep(IDLE_SECONDS)
                continue
            with lease.renewing():
                yield lease
            if lease.state == "running":
                lease.complete()

    def _ask(self, worker: str, tenant: str | None) -> "tuple[Lease | None, bool]":
        work = self._call("POST", "work", {"worker": worker, "tenant": tenant})
        return work["lease"] and Lease(self._connection, work["lease"]), work["finished"]


class Lease:
    """One run of a trial. `state` is "running" until an answer says that it has ended, and as what."""

    def __init__(self, connection: Connection, terms: Json) -> None:
        self._connection = connection
        self.number: int = terms["number"]
        self.tenant: str = terms["tenant"]
        self.trial_id: int = terms["trial_id"]
        self.config: Json = terms["config"]
        self.resume_from: float = terms["resume_from"]
        self.seconds: float = terms["seconds"]
        self.state, self.reason = "running", ""

    def measure(self, value: float, resource: float | None = None, **reported: float) -> bool:
        """With other numbers by name. Returns whether it is on record. It is not if the lease had ended before."""
        return self._post("measurements", _measurement(value, resource, reported))["recorded"]

    def should_stop(self) -> bool:
        return self.state != "running" or self._post("should-stop")["stop"]

    def complete(self, value: float | None = None, resource: float | None = None, **reported: float) -> bool:
        """End the trial, with a last measurement if given. Returns whether that is on record."""
        require(value is not None or not reported, "value", value, "other numbers go with one")
        final = None if value is None else _measurement(value, resource, reported)
        return self._post("complete", {"measurement": final})["recorded"]

    def mark_infeasible(self, reason: str = "marked infeasible") -> None:
        self._post("infeasible", {"reason": reason})

    @contextmanager
    def renewing(self) -> Iterator[None]:
        """Keep the lease from expiring, however long a step takes."""
        done = threading.Event()

        def renew() -> None:
            while not done.wait(self.seconds / RENEWALS_PER_TERM):
                with suppress(ApiError, OSError):  # the worker's own next request will meet the same error
                    self.should_stop()

        threading.Thread(target=renew, name="lease", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _post(self, action: str, body: Json | None = None) -> Json:
        answer = self._connection.call("POST", f"leases/{self.number}/{action}", body)
        if answer["stop"]:
            self.state, self.reason = answer["state"], answer["reason"]
        return answer


def _tenant(name: str) -> str:
    return f"tenants/{quote(name, safe='')}"


def _measurement(value: float, resource: float | None, reported: Mapping[str, float]) -> Json:
    others = {"reported": {name: _finite(number) for name, number in reported.items()}} if reported else {}
    return {"value": _finite(value), "resource": resource, **others}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _space(config_space: Mapping[str, Any]) -> Json:
    return {key: _notation(entry) for key, entry in config_space.items()}


def _notation(entry: Any) -> Any:
    if isinstance(entry, Mapping | str | int | float | None):
        return entry
    from mmt_scheduler.space.notation import describe_space  # slow to import, and a worker has no need of it

    return describe_space({"entry": entry})["entry"]
