"""The numbers that a trial reports besides its metric and its resource."""

import math
from array import array
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

MAX_NAMES = 100  # in one trial
MAX_NAME_LENGTH = 200
MAX_DEPTH = 4


class OtherValues:
    def __init__(self) -> None:
        self.curves: dict[str, tuple[array[float], array[float]]] = {}  # resources, NaN where none was given; values

    def add(self, resource: float | None, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if name not in self.curves:
                self.curves[name] = array("d"), array("d")
            self.curves[name][0].append(math.nan if resource is None else resource)
            self.curves[name][1].append(value)

    def admitted(self, values: dict[str, float]) -> dict[str, float]:
        """Those that the limit on names leaves room for."""
        new = set(islice((name for name in values if name not in self.curves), max(MAX_NAMES - len(self.curves), 0)))
        return {name: value for name, value in values.items() if name in self.curves or name in new}

    def reports(self) -> Iterator[tuple[float | None, dict[str, float]]]:
        for name, curve in self.curves.items():
            yield from ((None if math.isnan(at) else at, {name: value}) for at, value in zip(*curve, strict=True))

    def at(self, resource: float) -> dict[str, float]:
        """Each number as it was last reported at that resource, or else its latest value."""
        return {name: values[_last_index(resources, resource)] for name, (resources, values) in self.curves.items()}


def numbers_in(result: Mapping[str, Any], besides: tuple[str | None, ...]) -> dict[str, float]:
    """Those in a nested dict are named by their path, as in `valid/loss`."""
    return {name: value for name, value in _numbers(result, "", MAX_DEPTH) if name not in besides}


def _numbers(table: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, float]]:
    for key, value in table.items():
        name = f"{prefix}{key}"
        if name.startswith("st_") or len(name) > MAX_NAME_LENGTH or isinstance(value, str | bool):
            continue
        if isinstance(value, dict):
            yield from _numbers(value, f"{name}/", depth - 1) if depth else ()
        elif hasattr(value, "__float__") and getattr(value, "ndim", 0) == 0:
            yield name, float(value) if not isinstance(value, int) or abs(value) < 1e300 else math.inf


def _last_index(resources: "array[float]", resource: float) -> int:
    return len(resources) - 1 - resources[::-1].index(resource) if resource in resources else -1
