"""One hyperparameter as one or more columns of the unit cube."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from syne_tune import config_space as domains

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import is_number, refusal

MAX_UNEVENNESS = 4.0  # the widest gap of a list over its narrowest; [1, 2, 5, 10] has 1.3 in logarithms


class Dimension(Protocol):
    width: int
    size: float  # how many values there are; infinite for a continuous range
    signature: object  # equal for dimensions that encode alike

    def encode(self, value: Any) -> list[float]:
        """Columns for a value. One from outside the domain lands outside the cube, or raises ValueError."""

    def decode(self, columns: Array) -> Any: ...

    def values_at(self, columns: Array) -> Any:
        """`decode` for many rows, as an array."""

    def snap(self, columns: Array) -> Array:
        """Move each row to the nearest value that the domain has."""

    def nth(self, index: int) -> Any:
        """A value of a finite domain, by its position."""

    def contains(self, value: Any) -> bool: ...


def _identity(values: Any) -> Any:
    return values


def _reverse_log(values: Any) -> Any:
    return -np.log1p(-values)


def _reverse_exp(values: Any) -> Any:
    return -np.expm1(-values)


_SCALES: dict[str, tuple[Any, Any]] = {
    "linear": (_identity, _identity),
    "log": (np.log, np.exp),
    "reverse_log": (_reverse_log, _reverse_exp),
}


class Range:
    """Numbers between two bounds, on a linear or logarithmic scale, continuous or in multiples of a step."""

    width = 1

    def __init__(self, lower: float, upper: float, scale: str, step: float | None, value_type: type) -> None:
        self.lower, self.upper, self.step, self.value_type = lower, upper, step, value_type
        self.signature: object = (float(lower), float(upper), scale, float(step or 0))
        self._forward, self._backward = _SCALES[scale]
        self.size = math.inf if lower < upper else 1
        margin = 0.0
        if step is not None:
            self._first, self._last = math.ceil(lower / step - 1e-9), math.floor(upper / step + 1e-9)
            self.size = self._last - self._first + 1
            lower, upper = self._first * step, self._last * step
            # Half a step at each end gives the bounds as much of the cube as their neighbours.
            margin = step / 2 if scale != "reverse_log" else 0.0
        self._origin = float(self._forward(lower - margin))
        self._span = float(self._forward(upper + margin)) - self._origin or 1.0

    def encode(self, value: Any) -> list[float]:
        with np.errstate(all="ignore"):
            column = float(self._to_unit(float(value)))
        if not math.isfinite(column):
            raise ValueError(f"{value!r} has no place on this scale")
        return [column]

    def decode(self, columns: Array) -> Any:
        value = float(self._from_unit(columns[0]))
        if self.step is not None:
            return self.nth(min(max(round(value / self.step), self._first), self._last) - self._first)
        return self._within_bounds(value)

    def values_at(self, columns: Array) -> Any:
        values = self._from_unit(self.snap(columns)[:, 0])
        return values if self.step is None else (np.rint(values / self.step) * self.step).round(12)

    def snap(self, columns: Array) -> Array:
        if self.step is None:
            return columns
        multiples = np.minimum(np.maximum(np.rint(self._from_unit(columns) / self.step), self._first), self._last)
        return self._to_unit(multiples * self.step)

    def nth(self, index: int) -> Any:
        if self.step is None:
            return self.value_type(self.lower)
        value = (self._first + index) * self.step
        return int(value) if self.value_type is int else self._within_bounds(value)

    def contains(self, value: Any) -> bool:
        return is_number(value) and self.lower <= value <= self.upper and (self.value_type is float or value % 1 == 0)

    def __str__(self) -> str:
        return f"{'a whole number' if self.value_type is int else 'a number'} from {self.lower} to {self.upper}"

    def _within_bounds(self, value: float) -> float:
        # Fourteen digits drop the dust that exp(log(x)) and 3 * 0.1 leave behind.
        return float(min(max(float(f"{value:.14g}"), self.lower), self.upper))

    def _to_unit(self, values: Any) -> Any:
        return (self._forward(values) - self._origin) / self._span

    def _from_unit(self, columns: Any) -> Any:
        return self._backward(self._origin + columns * self._span)


class _Listed:
    """A finite list of values."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = [value.item() if isinstance(value, np.generic) else value for value in values]
        self.size: float = len(self.values)
        self.signature: object = self.values

    def nth(self, index: int) -> Any:
        return self.values[index]

    def contains(self, value: Any) -> bool:
        return self._find(value) is not None

    def __str__(self) -> str:
        return f"one of {self.values[:20]}{', ...' * (len(self.values) > 20)}"

    def _at(self, indices: Any) -> Any:
        return np.fromiter(self.values, dtype=object)[indices]

    def _index(self, value: Any) -> int:
        index = self._find(value)
        if index is None:
            raise ValueError(f"{value!r} is not among {self.values}")
        return index

    def _find(self, value: Any) -> int | None:
        if value in self.values:
            return self.values.index(value)
        if is_number(value) and isinstance(self.values[0], float):
            return next((i for i, known in enumerate(self.values) if math.isclose(known, value, rel_tol=1e-9)), None)
        return None


class Ladder(_Listed):
    """Values in an order, in one column, spaced as `positions` are."""

    width = 1

    def __init__(self, values: Sequence[Any], positions: Array) -> None:
        super().__init__(values)
        margin = float(np.diff(positions).mean()) / 2 if len(positions) > 1 else 0.5
        self._positions = (positions - positions[0] + margin) / (positions[-1] - positions[0] + 2 * margin)
        self.signature = (self.values, self._positions.tolist())
        self._borders = (self._positions[1:] + self._positions[:-1]) / 2
        rising = all(map(is_number, self.values)) and all(a < b for a, b in itertools.pairwise(self.values))
        self._numbers = self.values if rising else None  # then another space's values have a place between them

    def encode(self, value: Any) -> list[float]:
        if (
            self._find(value) is None
            and is_number(value)
            and self._numbers
            and self._numbers[0] < value < self._numbers[-1]
        ):
            return [float(np.interp(value, self._numbers, self._positions))]
        return [float(self._positions[self._index(value)])]

    def decode(self, columns: Array) -> Any:
        return self.values[int(np.searchsorted(self._borders, columns[0]))]

    def values_at(self, columns: Array) -> Any:
        return self._at(np.searchsorted(self._borders, columns[:, 0]))

    def snap(self, columns: Array) -> Array:
        return self._positions[np.searchsorted(self._borders, columns)]


class OneHot(_Listed):
    """Values in no order, a column each."""

    def __init__(self, values: Sequence[Any]) -> None:
        super().__init__(values)
        self.width = len(values)

    def encode(self, value: Any) -> list[float]:
        columns = [0.0] * self.width
        columns[self._index(value)] = 1.0
        return columns

    def decode(self, columns: Array) -> Any:
        return self.values[int(columns.argmax())]

    def values_at(self, columns: Array) -> Any:
        return self._at(columns.argmax(axis=1))

    def snap(self, columns: Array) -> Array:
        return (np.arange(self.width) == columns.argmax(axis=1)[:, None]).astype(float)


def dimension_of(name: str, domain: domains.Domain) -> Dimension:
    if isinstance(domain, domains.Float | domains.Integer):
        return _range_of(name, domain)
    if isinstance(domain, domains.FiniteRange):
        values = list(dict.fromkeys(domain.values))
        return Ladder(values, np.arange(len(values), dtype=float))
    if isinstance(domain, domains.OrdinalNearestNeighbor):
        numbers = np.array(domain.categories, dtype=float)
        return Ladder(domain.categories, np.log(numbers) if domain.log_scale else _suggested_scale(numbers))
    if isinstance(domain, domains.Categorical):
        values = list({repr(value): value for value in domain.categories}.values())
        if isinstance(domain, domains.Ordinal) or len(values) <= 2:
            return Ladder(values, np.arange(len(values), dtype=float))
        if all(is_number(value) and abs(value) < 1e300 for value in values) and len(set(values)) == len(values):
            values.sort()
            return Ladder(values, _suggested_scale(np.array(values, dtype=float)))
        return OneHot(values)
    raise refusal(f"config_space[{name!r}]", domain, "it must be one of the domains in syne_tune.config_space")


def _suggested_scale(numbers: Array) -> Array:
    """Increasing numbers on the scale that spaces them most evenly: people list values that way.

    If a gap is out of proportion on every scale, as after the 0 of [0, 1e-5, 1e-4, 1e-3], only the order counts.
    """
    with np.errstate(all="ignore"):
        scales = [forward(numbers) for forward, _ in _SCALES.values()]
        unevenness = [np.diff(scale).max(initial=0) / np.diff(scale).min(initial=np.inf) for scale in scales]
    best = int(np.argmin(np.nan_to_num(unevenness, nan=np.inf)))
    return scales[best] if unevenness[best] <= MAX_UNEVENNESS else np.arange(len(numbers), dtype=float)


def _range_of(name: str, domain: domains.Float | domains.Integer) -> Range:
    sampler, step = domain.get_sampler(), 1 if domain.value_type is int else None
    if isinstance(sampler, domains.Quantized):
        sampler, step = sampler.sampler, sampler.q
    if isinstance(sampler, domains.Normal):
        raise refusal(f"config_space[{name!r}]", domain, "a normal distribution has no bounds; use uniform()")
    scale = "log" if isinstance(sampler, domains.LogUniform) else "linear"
    if isinstance(sampler, domains.Float._ReverseLogUniform):
        scale = "reverse_log"
    dimension = Range(domain.lower, domain.upper, scale, step, domain.value_type)
    if dimension.size < 1:
        raise refusal(f"config_space[{name!r}]", domain, f"its range must hold a multiple of its step, {step}")
    return dimension
