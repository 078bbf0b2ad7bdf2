"""What a tenant wants of its reported values: objectives to improve, and limits to stay within."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, check_number, check_text, nearest_hint, refusal, require

MAX_OBJECTIVES, MAX_LIMITS = 4, 8
MAX_NAME_LENGTH = 200  # of a reported number
# A trial's training time so far, which the pool measures itself. The second is Syne Tune's name for it.
SECONDS = ("worker_seconds", "st_worker_time")
_COMPARISON = re.compile(r"([<>]=?)")


class Limit(NamedTuple):
    column: int
    side: int  # 1 if the column's loss must be below `bound`, and -1 if above
    bound: float  # as a loss
    is_strict: bool
    text: str


class Goals:
    """Each value that is named has a column, the objectives first. A sign turns it into a loss."""

    def __init__(self, metric: Any, mode: Any, reference: Any = None, limits: Any = None) -> None:
        self.objectives = _objectives(metric)
        self.modes = _modes(mode, len(self.objectives))
        self.names = list(self.objectives)
        self.signs = [1 if mode == "min" else -1 for mode in self.modes]
        self.references = self._references(reference)  # as losses; NaN where none is given
        self.limits: list[Limit] = []
        is_list = limits is None or (_is_list(limits) and len(limits) <= MAX_LIMITS)
        require(is_list, "limits", limits, f'it must be a list of at most {MAX_LIMITS}, such as ["latency <= 20"]')
        for index, text in enumerate(limits or ()):
            for name, side, bound, is_strict in _comparisons(f"limits[{index}]", text):
                self._add_limit(name, side, bound, is_strict)
        for name in self.names[1:]:
            is_kept = len(name) <= MAX_NAME_LENGTH and (name in SECONDS or not name.startswith("st_"))
            rule = f"no number is kept whose name begins with st_ or has over {MAX_NAME_LENGTH} characters"
            require(is_kept, self.argument_of(name), name, rule)

    @property
    def is_plain(self) -> bool:
        return len(self.objectives) == 1 and not self.limits

    @cached_property
    def reported(self) -> list[str]:
        """The names that a trial has to report."""
        return [self.names[0], *(name for name in self.names[1:] if name not in SECONDS)]

    def argument_of(self, name: str) -> str:
        return "metric" if name in self.objectives else "limits"

    def excesses(self, losses: Array) -> Array:
        """How far results, (n, columns), lie beyond each limit, relative to it: (n, limits). 0 within, or unknown."""
        excesses = np.zeros((len(losses), len(self.limits)))
        for index, (column, side, bound, is_strict, _) in enumerate(self.limits):
            beyond = side * (losses[:, column] - bound)
            is_beyond = beyond >= 0 if is_strict else beyond > 0
            excesses[is_beyond, index] = np.maximum(beyond[is_beyond] / max(abs(bound), 1.0), math.ulp(0.0))
        return excesses

    def _references(self, reference: Any) -> Array:
        count = len(self.objectives)
        if reference is None:
            return np.full(count, math.nan)
        require(count > 1, "reference", reference, "it needs several metrics; `limits` can bound a single one")
        if _is_list(reference) and len(reference) == count:
            reference = {name: value for name, value in zip(self.names, reference, strict=True) if value is not None}
        rule = "it must map metrics to their worst useful values, or list one for each"
        require(isinstance(reference, Mapping), "reference", reference, rule)
        for name, value in reference.items():
            require(name in self.names, "reference", name, f"it is not a metric{nearest_hint(name, self.names)}")
            check_number(f"reference[{name!r}]", value)
        return np.array([reference.get(name, math.nan) for name in self.names], float) * self.signs

    def _add_limit(self, name: str, side: int, bound: float, is_strict: bool) -> None:
        if name not in self.names:
            self.names.append(name)
            self.signs.append(side)
        column, text = self.names.index(name), f"{name} {'<' if side > 0 else '>'}{'=' * (not is_strict)} {bound:g}"
        new = Limit(column, side * self.signs[column], bound * self.signs[column], is_strict, text)
        for old in (old for old in self.limits if old.column == column and old.side != new.side):
            room = new.side * (new.bound - old.bound)
            is_possible = room > 0 or (room == 0 and not old.is_strict and not is_strict)
            require(is_possible, "limits", [old.text, text], "no value meets both")
        self.limits.append(new)


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _objectives(metric: Any) -> list[str]:
    if not _is_list(metric):
        check_text("metric", metric)
        return [metric]
    require(0 < len(metric) <= MAX_OBJECTIVES, "metric", metric, f"a list must have 1 to {MAX_OBJECTIVES} names")
    for index, name in enumerate(metric):
        check_text(f"metric[{index}]", name)
    require(len(set(metric)) == len(metric), "metric", metric, "it must not name a metric twice")
    require(metric[0] != SECONDS[0], "metric", metric, f"the first must be reported, so put {SECONDS[0]!r} after it")
    return list(metric)


def _modes(mode: Any, count: int) -> list[str]:
    modes = list(mode) if _is_list(mode) else [mode] * count
    require(len(modes) == count, "mode", mode, f"it must be one mode, or a list of {count}: one for each metric")
    for one in modes:
        check_choice("mode", one, ("min", "max"))
    return modes


def _comparisons(argument: str, text: Any) -> list[tuple[str, int, float, bool]]:
    """Each one's name, 1 for an upper bound or -1 for a lower, that bound, and whether it is strict."""
    rule = 'it must compare a reported name with a number by <, <=, > or >=, as in "latency <= 20" or "1 < size < 5"'
    require(isinstance(text, str) and len(text) <= 2 * MAX_NAME_LENGTH, argument, text, rule)
    parts = [part.strip() for part in _COMPARISON.split(text.replace("≤", "<=").replace("≥", ">="))]
    require(len(parts) == 3 or (len(parts) == 5 and _number(parts[2]) is None), argument, text, rule)
    comparisons = []
    for left, operator, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        side = 1 if operator.startswith("<") else -1
        name, bound, side = (left, _number(right), side) if _number(left) is None else (right, _number(left), -side)
        if bound is None or not name or _number(name) is not None or name.endswith("="):
            raise refusal(argument, text, rule)
        comparisons.append((name, side, bound, "=" not in operator))
    return comparisons


def _number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
