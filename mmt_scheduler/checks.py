"""Argument checks whose errors name the argument, its value and the rule."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def refusal(name: str, value: Any, rule: str) -> ValueError:
    return ValueError(f"{name}={_SHORT.repr(value)} is not valid: {rule}")


def require(holds: bool, name: str, value: Any, rule: str) -> None:
    if not holds:
        raise refusal(name, value, rule)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_number(
    name: str, value: Any, *, above: float = -math.inf, at_least: float = -math.inf, at_most: float = math.inf
) -> None:
    if is_number(value) and math.isfinite(value) and value > above and at_least <= value <= at_most:
        return
    bounds = (("above", above), ("at least", at_least), ("at most", at_most))
    limits = [f"{words} {bound:g}" for words, bound in bounds if math.isfinite(bound)]
    raise refusal(name, value, ", ".join(["it must be a finite number", *limits]))


def check_count(name: str, value: Any, *, at_least: int = 1, at_most: float = math.inf) -> None:
    whole = is_number(value) and isinstance(value, numbers.Integral)
    ceiling = f" and at most {at_most}" if math.isfinite(at_most) else ""
    rule = f"it must be a whole number, at least {at_least}{ceiling}"
    require(whole and at_least <= value <= at_most, name, value, rule)


def check_text(name: str, value: Any) -> None:
    require(isinstance(value, str) and bool(value.strip()), name, value, "it must be text, and not empty")


def check_flag(name: str, value: Any) -> None:
    require(isinstance(value, bool), name, value, "it must be True or False")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise refusal(name, value, f"it must be one of {_listed(choices)}{nearest_hint(value, choices)}")


def nearest_hint(value: Any, choices: Collection[str]) -> str:
    """A "did you mean" for the end of a message, or nothing when no choice is close."""
    nearest = difflib.get_close_matches(str(value)[:200].lower(), list(choices), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _listed(choices: Collection[str], most: int = 20) -> str:
    return ", ".join(map(repr, list(choices)[:most])) + (", ..." if len(choices) > most else "")
