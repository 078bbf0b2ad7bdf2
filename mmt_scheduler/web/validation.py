"""From a request's settings to a tenant's, with no way left to name a command, a path or a class."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_choice, is_number, refusal, require
from mmt_scheduler.pool.actors import Forbidden
from mmt_scheduler.pool.description import tenant_from
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.rules import RULES
from mmt_scheduler.search import SEARCHERS
from mmt_scheduler.search.syne_tune_searchers import NAMES as SYNE_TUNE_NAMES
from mmt_scheduler.space.notation import MAX_RANGE_SIZE, describe_space, space_from
from mmt_scheduler.web.requests import NewTenant, TenantSettings
from mmt_scheduler.web.scope import Scope

# These become a script's options. Syne Tune's own begin with st_, and argparse accepts the start of a name for it.
_OPTION = re.compile(r"(?!st?$|st[_-])[a-z][\w.-]{0,99}", re.ASCII | re.IGNORECASE)
_PATH = re.compile(r"[/\\\0]|^[~@]|^\.\.?$")  # argparse can read "@name" as a file of further options


def new_tenant(body: NewTenant, entry_points: Mapping[str, Path]) -> Tenant:
    table = settings(body, entry_points)
    check_name(body.name)
    rule = "it must be a letter and then letters, digits, _, . or -, and neither begin with st_ nor be s or st"
    for argument, name in _options(body):
        require(bool(_OPTION.fullmatch(name)), argument, name, rule)
    if body.entry_point is not None:
        _check_no_paths("name", body.name)
        _check_no_paths("config_space", body.config_space)
    return tenant_from({**table, "own_workers": body.entry_point is None})


def settings(body: TenantSettings, entry_points: Mapping[str, Path]) -> dict[str, Any]:
    table = body.model_dump(exclude_unset=True)
    if body.entry_point is not None:
        rule = f"it must be one of the names in the pool file's entry_points: {list(entry_points)}"
        require(body.entry_point in entry_points, "entry_point", body.entry_point, rule)
        table["entry_point"] = str(entry_points[body.entry_point])
    check_methods(body.searcher, body.rule)
    return table


def check_sizes(spaces: Iterable[Any]) -> None:
    """Before they are built, which takes the controller time for each value of a finite range."""
    entries = (entry for space in spaces if isinstance(space, dict) for entry in space.values())
    ranges = (item for entry in entries if isinstance(entry, dict) for item in entry.items())
    sizes = (
        given[-1] for kind, given in ranges if kind.lower().endswith("finrange") and isinstance(given, list) and given
    )
    total = sum(size for size in sizes if is_number(size) and size > 0)
    rule = f"the finite ranges of one request may have {MAX_RANGE_SIZE:,} values together"
    require(total <= MAX_RANGE_SIZE, "size", total, rule)


def check_name(name: str) -> None:
    require(name not in (".", ".."), "name", name, "it could not be part of a URL")


def check_methods(searcher: Any, rule: Any) -> None:
    """They run in the controller."""
    if not (isinstance(searcher, str) and searcher in SYNE_TUNE_NAMES):
        # Options for Syne Tune's searchers go to code that we do not check, so those are available by name alone.
        check_choice("searcher", _kind(searcher), [kind for kind in SEARCHERS if kind != "syne_tune"])
    check_choice("rule", _kind(rule), RULES)


def wider_space(table: dict[str, Any], study: Study, scope: Scope, *, runs_own_code: bool) -> dict[str, Any]:
    """New text is an argument for the tenant's program, which its author may have trusted with the old text alone."""
    check_sizes([table])
    known = describe_space(study.tenant.config_space)
    for name, entry in () if runs_own_code else table.items():
        for text in set(_texts(entry)) - set(_texts(known.get(name))):
            if not scope.is_operator and study.member is None:
                raise Forbidden(f"Only the operator may add text, such as {text!r:.100}, to this tenant's space")
            _check_no_paths(f"config_space.{name}", text)
    return space_from(table)


@contextmanager
def refusing(argument: str, value: object) -> Iterator[None]:
    """Options of methods and domains are free-form, so one of the wrong type can fail in any way."""
    try:
        yield
    except (TypeError, LookupError, AttributeError, ArithmeticError, AssertionError) as error:
        raise refusal(argument, value, f"some part of it has the wrong type or size ({error})") from None


def _kind(method: Any) -> Any:
    return method.get("kind") if isinstance(method, Mapping) else method


def _texts(entry: Any, depth: int = 0) -> Iterator[str]:
    """Among a space's entry's values, which are one level below the name of its kind."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, dict | list):
        inner = [*entry.values(), *(entry if depth else ())] if isinstance(entry, dict) else entry
        yield from (text for value in inner for text in _texts(value, depth + 1))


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
