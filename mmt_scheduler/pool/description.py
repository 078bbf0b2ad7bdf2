"""A tenant as plain data: a table of the pool file, an entry of the journal, or part of a request."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmt_scheduler.checks import nearest_hint, refusal, require
from mmt_scheduler.launch.program import Program
from mmt_scheduler.pool.methods import describe_method, method_from
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.space.notation import describe_space, space_from

KEYS = tuple(field.name for field in dataclasses.fields(Tenant))
METHODS = ("searcher", "rule", "model")
_LISTS = ("metric", "mode", "reference", "limits", "rung_levels", "points_to_evaluate", "constraints", "command")
# These give a tenant's results their meaning, so they cannot change once it has joined.
FIXED = (
    *(
        "name",
        "metric",
        "mode",
        "conditions",
        "constraints",
        "resource_attr",
        "max_resource",
        "max_resource_attr",
    ),
    *("grace_period", "reduction_factor", "rung_increment", "rung_levels", "own_workers"),
)


def tenant_from(table: Mapping[str, Any]) -> Tenant:
    require(isinstance(table, Mapping), "tenant", table, "it must be a table")
    try:
        _check_keys(table)
        for key in ("name", "metric", "config_space"):
            require(key in table, key, None, "every tenant needs it")
        config_space = space_from(table["config_space"])
    except ValueError as error:
        raise ValueError(f"Tenant {table.get('name')!r}: {error}") from None
    return Tenant(**{**table, "config_space": config_space})


def changes_from(table: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keys of a change to a tenant. `Tenant` checks the values."""
    _check_keys(table)
    for key in table.keys() & FIXED:
        raise refusal(key, table[key], "it cannot change once the tenant has joined; add a tenant under a new name")
    return dict(table)


def policy_from(value: Any) -> Policy:
    return method_from("policy", value)


def describe(tenant: Tenant) -> dict[str, Any]:
    """Every setting, defaults too, so that a later change of a default does not change a stored tenant."""
    return describe_settings({key: getattr(tenant, key) for key in KEYS})


def describe_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _described(key, value) for key, value in settings.items()}


def differences(study: Study, offered: Tenant) -> list[str]:
    """The keys in which a tenant is not the study's. Whoever offers it need not know of the live changes since."""
    declared, current = describe(study.declared), describe(study.tenant)
    return [
        key for key, value in describe(offered).items() if not (same(value, declared[key]) or same(value, current[key]))
    ]


def same(first: Any, second: Any) -> bool:
    """For described values, among which NaN equals NaN."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(first == second) or repr(first) == repr(second)


def _described(key: str, value: Any) -> Any:
    if key == "config_space":
        return _as_stored(describe_space(value))
    if key == "entry_point":
        return _as_stored(Program(value).stored_entry_point())
    if key in METHODS:
        return describe_method(key, method_from(key, value))
    if key in _LISTS and not isinstance(value, str | Mapping | None):
        return _as_stored(list(value))
    return _as_stored(value)


def _as_stored(value: Any) -> Any:
    """Paths and NumPy's numbers as the text and numbers that they come back as."""
    if isinstance(value, Mapping):
        return {key: _as_stored(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_as_stored, value))
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _check_keys(table: Mapping[str, Any]) -> None:
    for key, value in table.items():
        if key not in KEYS:
            raise refusal(key, value, f"a tenant has no such key{nearest_hint(key, KEYS)}")
