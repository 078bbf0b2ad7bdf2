"""A configuration space as plain data, the way a pool file writes it: `{loguniform = [1e-4, 0.1]}`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from syne_tune import config_space as domains

from mmt_scheduler.checks import check_choice, is_number, refusal, require

MAX_RANGE_SIZE = 100_000

# What each kind takes. Those that take values get the whole list.
_ARGUMENTS = {
    **dict.fromkeys(["uniform", "loguniform", "reverseloguniform", "randint", "lograndint"], ("lower", "upper")),
    **dict.fromkeys(["quniform", "qloguniform", "qrandint", "qlograndint"], ("lower", "upper", "step")),
    **dict.fromkeys(["finrange", "logfinrange", "intfinrange", "intlogfinrange"], ("lower", "upper", "size")),
    **dict.fromkeys(["choice", "ordinal", "nnordinal", "logordinal", "constant"], ()),
}


def space_from(table: Any) -> dict[str, Any]:
    require(isinstance(table, Mapping), "config_space", table, "it must be a table")
    return {name: _entry_from(f"config_space.{name}", entry) for name, entry in table.items()}


def describe_space(config_space: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _describe(entry) for name, entry in config_space.items()}


def _entry_from(name: str, entry: Any) -> Any:
    if not isinstance(entry, Mapping):
        plain = isinstance(entry, str | int | float | None)
        require(plain, name, entry, "write {choice = [...]} to tune it, or {constant = ...} to pass it as it is")
        return entry
    require(len(entry) == 1, name, entry, "it must name one kind of domain, as in {uniform = [0, 1]}")
    [(kind, arguments)] = entry.items()
    kind = str(kind).lower()
    check_choice(f"the kind of {name}", kind, _ARGUMENTS)
    if kind == "constant":
        return arguments
    listed = isinstance(arguments, Sequence) and not isinstance(arguments, str) and len(arguments) > 0
    require(listed, f"{name}.{kind}", arguments, "it must be a list, and not empty")
    try:
        return _range_from(kind, arguments) if _ARGUMENTS[kind] else _values_from(kind, arguments)
    except (AssertionError, ValueError, TypeError, ArithmeticError) as error:  # Syne Tune checks by assert
        raise refusal(f"{name}.{kind}", arguments, str(error) or "it is outside what that kind allows") from None


def _range_from(kind: str, arguments: Sequence[Any]) -> domains.Domain:
    names = _ARGUMENTS[kind]
    if len(arguments) != len(names) or not all(is_number(value) and abs(value) < 1e300 for value in arguments):
        raise ValueError(f"it must be [{', '.join(names)}], all finite numbers")
    lower, upper, *rest = arguments
    if lower > upper or any(value <= 0 for value in rest):
        raise ValueError(f"lower must not be above upper{f', and {names[2]} must be positive' if rest else ''}")
    if "log" in kind and "reverse" not in kind and lower <= 0:
        raise ValueError("on a logarithmic scale lower must be above 0")
    if kind.endswith("randint") and any(value % 1 for value in arguments):
        raise ValueError("they must be whole numbers")
    if kind.endswith("finrange"):
        if rest[0] % 1 or rest[0] > MAX_RANGE_SIZE:
            raise ValueError(f"size must be a whole number, at most {MAX_RANGE_SIZE}")
        return domains.FiniteRange(lower, upper, int(rest[0]), "log" in kind, kind.startswith("int"))
    return getattr(domains, kind)(*map(int if kind.endswith("randint") else float, arguments))


def _values_from(kind: str, values: Sequence[Any]) -> domains.Domain:
    if all(map(is_number, values)) and any(isinstance(value, float) for value in values):
        values = [float(value) for value in values]  # people write [0, 0.1, 0.5]
    if kind in ("choice", "logordinal"):
        return getattr(domains, kind)(list(values))
    return domains.ordinal(list(values), kind="equal" if kind == "ordinal" else "nn")


def _describe(entry: Any) -> Any:
    if isinstance(entry, domains.FiniteRange):
        return {f"{'int' * entry.cast_int}{'log' * entry.log_scale}finrange": [entry.lower, entry.upper, entry.size]}
    if isinstance(entry, domains.OrdinalNearestNeighbor):
        return {"logordinal" if entry.log_scale else "nnordinal": entry.categories}
    if isinstance(entry, domains.Categorical):
        return {"ordinal" if isinstance(entry, domains.Ordinal) else "choice": entry.categories}
    if isinstance(entry, domains.Domain):
        sampler, step = entry.get_sampler(), []
        if isinstance(sampler, domains.Quantized):
            sampler, step = sampler.sampler, [sampler.q]
        scale = "reverse" * isinstance(sampler, domains.Float._ReverseLogUniform)
        scale += "log" * isinstance(sampler, domains.LogUniform)
        kind = f"{'q' * len(step)}{scale}{'randint' if entry.value_type is int else 'uniform'}"
        return {kind: [entry.lower, entry.upper, *step]}
    return entry if isinstance(entry, str | int | float | os.PathLike | np.generic | None) else {"constant": entry}
