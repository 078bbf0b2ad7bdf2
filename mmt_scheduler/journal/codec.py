"""Events to and from rows. The names here, and the events' field names, are the stored format."""

import dataclasses
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mmt_scheduler.checks import refusal
from mmt_scheduler.pool import events
from mmt_scheduler.pool.description import METHODS, describe, describe_settings, tenant_from
from mmt_scheduler.pool.events import Event, Reported
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import TrialState
from mmt_scheduler.space.notation import space_from

COLUMNS = "kind, trial_id, resource, value, seconds, startup, time, data"
Row = tuple[Any, ...]

_TYPES: dict[str, Any] = {
    "tenant_added": events.TenantAdded,
    "tenant_changed": events.TenantChanged,
    "tenant_moved": events.TenantMoved,
    "environment_changed": events.EnvironmentChanged,
    "member_changed": events.MemberChanged,
    "failures_forgiven": events.FailuresForgiven,
    "trial_located": events.TrialLocated,
    "others_reported": events.OthersReported,
    "rung_reached": events.RungReached,
    "pool_held": events.PoolHeld,
    "search_exhausted": events.SearchExhausted,
    "config_queued": events.ConfigQueued,
    "run_started": events.RunStarted,
    "trial_labelled": events.TrialLabelled,
    "run_ended": events.RunEnded,
    "result_edited": events.ResultEdited,
    "trial_rejected": events.TrialRejected,
}
_KINDS = {event_type: kind for kind, event_type in _TYPES.items()}
_REPORTED = "reported"
_TUPLE = "__tuple__"


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), separators=(",", ":"))


from_json = json.JSONDecoder(object_hook=lambda table: tuple(table[_TUPLE]) if _TUPLE in table else table).decode


def encode(event: Event) -> Row:
    if isinstance(event, Reported):
        return (_REPORTED, *event[:-1], event.others and json.dumps(event.others, separators=(",", ":")))
    fields = event._asdict()
    if isinstance(event, events.TenantAdded):
        fields["tenant"] = describe(event.tenant)
    elif isinstance(event, events.TenantChanged):
        fields["changes"] = describe_settings(event.changes)
    elif isinstance(event, events.RunStarted):
        fields["decision"] = event.decision._asdict()
    return (_KINDS[type(event)], *[None] * 6, to_json(fields))


def decode(rows: Iterable[Row], at_hand: Mapping[str, Tenant]) -> Iterator[Event]:
    """`at_hand` supplies the users' own functions, searchers and rules, which are not stored."""
    for kind, trial_id, resource, value, seconds, startup, time, data in rows:
        if kind == _REPORTED:
            # SQLite stores NaN as NULL.
            yield Reported(
                trial_id,
                resource,
                math.nan if value is None else value,
                seconds,
                startup,
                time,
                data and json.loads(data),
            )
        else:
            yield _event(_TYPES[kind], from_json(data), at_hand)


def _event(event_type: Any, fields: dict[str, Any], at_hand: Mapping[str, Tenant]) -> Event:
    if event_type is events.RunStarted:
        fields["decision"] = events.Decision(**fields["decision"])
    elif event_type is events.RunEnded:
        fields["state"] = TrialState(fields["state"])
    elif event_type is events.TenantMoved:
        fields["state"] = events.TenantState(fields["state"])
    elif event_type is events.TenantAdded:
        table = fields["tenant"]
        fields["tenant"] = tenant_from(table)
        if own := _own_methods(table, at_hand.get(table["name"])):
            fields["tenant"] = dataclasses.replace(fields["tenant"], **own)
    elif event_type is events.TenantChanged:
        if "config_space" in fields["changes"]:
            fields["changes"]["config_space"] = space_from(fields["changes"]["config_space"])
        fields["changes"] |= _own_methods(fields["changes"], at_hand.get(fields["name"]))
    return event_type(**fields)


def _own_methods(stored: Mapping[str, Any], tenant: Tenant | None) -> dict[str, Any]:
    described = ((key, stored.get(key)) for key in (*METHODS, "entry_point"))
    absent = [key for key, value in described if isinstance(value, dict) and value.get("kind") == "absent"]
    own = {} if tenant is None else {key: getattr(tenant, key) for key in absent}
    return {key: value for key, value in own.items() if key != "entry_point" or callable(value)}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        return items if isinstance(value, list) else {_TUPLE: items}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise refusal("value", value, "a journal holds only numbers, text, paths, and lists and dicts of those")
