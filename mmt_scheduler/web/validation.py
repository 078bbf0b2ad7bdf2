"""From a request's settings to a tenant's, with no way left to name a command, a path or a class."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_choice, refusal, require
from mmt_scheduler.pool.description import tenant_from
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.rules import RULES
from mmt_scheduler.search import SEARCHERS
from mmt_scheduler.search.syne_tune_searchers import NAMES as SYNE_TUNE_NAMES
from mmt_scheduler.web.requests import NewTenant, TenantChanges

# These become a script's options. Syne Tune's own begin with st_, and argparse accepts the start of a name for it.
_OPTION = re.compile(r"(?!st?$|st[_-])[a-z][\w.-]{0,99}", re.ASCII | re.IGNORECASE)
_PATH = re.compile(r"[/\\\0]|^[~@]|^\.\.?$")  # argparse can read "@name" as a file of further options


def new_tenant(body: NewTenant, entry_points: Mapping[str, Path]) -> Tenant:
    table = changes(body, entry_points)
    require(body.name not in (".", ".."), "name", body.name, "it could not be part of a URL")
    rule = "it must be a letter and then letters, digits, _, . or -, and neither begin with st_ nor be s or st"
    for argument, name in _options(body):
        require(bool(_OPTION.fullmatch(name)), argument, name, rule)
    if body.entry_point is not None:
        _check_no_paths("name", body.name)
        _check_no_paths("config_space", body.config_space)
    return tenant_from({**table, "own_workers": body.entry_point is None})


def changes(body: TenantChanges, entry_points: Mapping[str, Path]) -> dict[str, Any]:
    table = body.model_dump(exclude_unset=True)
    if body.entry_point is not None:
        rule = f"it must be one of the names in the pool file's entry_points: {list(entry_points)}"
        require(body.entry_point in entry_points, "entry_point", body.entry_point, rule)
        table["entry_point"] = str(entry_points[body.entry_point])
    if not (isinstance(body.searcher, str) and body.searcher in SYNE_TUNE_NAMES):
        # Options for Syne Tune's searchers go to code that we do not vet, so those are available by name alone.
        check_choice("searcher", _kind(body.searcher), [kind for kind in SEARCHERS if kind != "syne_tune"])
    check_choice("rule", _kind(body.rule), RULES)
    return table


@contextmanager
def refusing(argument: str, value: object) -> Iterator[None]:
    """Options of methods and domains are free-form, so one of the wrong type can fail in any way."""
    try:
        yield
    except (TypeError, LookupError, AttributeError, ArithmeticError, AssertionError) as error:
        raise refusal(argument, value, f"some part of it has the wrong type or size ({error})") from None


def _kind(method: str | Mapping[str, Any]) -> Any:
    return method if isinstance(method, str) else method.get("kind")


def _options(body: NewTenant) -> Iterator[tuple[str, str]]:
    yield from (("config_space key", name) for name in body.config_space)
    if body.max_resource_attr is not None:
        yield "max_resource_attr", body.max_resource_attr


def _check_no_paths(argument: str, value: Any) -> None:
    if isinstance(value, str):
        require(not _PATH.search(value), argument, value, "text for a script of the pool must not look like a path")
    elif isinstance(value, dict):
        for key, inner in value.items():
            _check_no_paths(argument, key)
            _check_no_paths(f"{argument}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            _check_no_paths(argument, inner)
