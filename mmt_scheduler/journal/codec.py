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

COLUMNS = "kind, trial_id, resource, value, seconds, startup, time, data"
Row = tuple[Any, ...]

_TYPES: dict[str, Any] = {
    "tenant_added": events.TenantAdded,
    "tenant_changed": events.TenantChanged,
    "tenant_moved": events.TenantMoved,
    "search_exhausted": events.SearchExhausted,
    "config_queued": events.ConfigQueued,
    "run_started": events.RunStarted,
    "trial_labelled": events.TrialLabelled,
    "run_ended": events.RunEnded,
    "result_edited": events.ResultEdited,
    "trial_rejected": events.TrialRejected,
}
_KINDS = {event_type: kind for kind, event_type in _TYPES.items()}
_TUPLE = "__tuple__"


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), separators=(",", ":"))


from_json = json.JSONDecoder(object_hook=lambda table: tuple(table[_TUPLE]) if _TUPLE in table else table).decode


def encode(event: Event) -> Row:
    if isinstance(event, Reported):
        return ("reported", *event, None)
    fields = event._asdict()
    if isinstance(event, events.TenantAdded):
        fields["tenant"] = describe(event.tenant)
    elif isinstance(event, events.TenantChanged):
        fields["changes"] = describe_settings(event.changes)
    elif isinstance(event, events.RunStarted):
        fields["decision"] = event.decision._asdict()
    return (_KINDS[type(event)], *[None] * 6, to_json(fields))


def decode(rows: Iterable[Row], at_hand: Mapping[str, Tenant]) -> Iterator[Event]:
    """`at_hand` supplies the users' own searchers and rules, which are not stored."""
    for kind, trial_id, resource, value, seconds, startup, time, data in rows:
        if data is None:
            # SQLite stores NaN as NULL.
            yield Reported(trial_id, resource, math.nan if value is None else value, seconds, startup, time)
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
        fields["changes"] |= _own_methods(fields["changes"], at_hand.get(fields["name"]))
    return event_type(**fields)


def _own_methods(stored: Mapping[str, Any], tenant: Tenant | None) -> dict[str, Any]:
    absent = [role for role in METHODS if role in stored and stored[role]["kind"] == "absent"]
    return {} if tenant is None else {role: getattr(tenant, role) for role in absent}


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
