"""A Syne Tune configuration space as a unit cube. A row of that cube is called a point."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from syne_tune.config_space import Domain

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_text, nearest_hint, refusal, require
from mmt_scheduler.space.dimensions import Dimension, Range, dimension_of

Config = dict[str, Any]

MAX_HYPERPARAMETERS = 200
MAX_COLUMNS = 2_000


class Space:
    def __init__(self, config_space: Mapping[str, Any]) -> None:
        require(isinstance(config_space, Mapping), "config_space", config_space, "it must be a dict")
        rule = f"a space holds at most {MAX_HYPERPARAMETERS} entries"
        require(len(config_space) <= MAX_HYPERPARAMETERS, "len(config_space)", len(config_space), rule)
        self.names = list(config_space)
        self.constants: Config = {}
        self.dimensions: dict[str, Dimension] = {}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for name, entry in config_space.items():
            self._add(name, entry)
        self.size = math.prod(float(dimension.size) for dimension in self.dimensions.values())
        self._discrete = [name for name, dimension in self.dimensions.items() if math.isfinite(dimension.size)]
        widths = [dimension.width for dimension in self.dimensions.values()]
        self._owner = np.repeat(np.arange(len(widths)), widths)
        # The columns that stand for one choice each of an unordered hyperparameter.
        self.one_hot = np.repeat(np.array(widths, dtype=int) > 1, widths)

    def _add(self, name: str, entry: Any) -> None:
        check_text("config_space key", name)
        if not isinstance(entry, Domain):
            self.constants[name] = entry
            return
        rule = f"a space has at most {MAX_COLUMNS} columns, one for each number or choice"
        choices = len(getattr(entry, "categories", ()))
        require(self.width + choices <= MAX_COLUMNS, f"config_space[{name!r}]", entry, rule)
        dimension = dimension_of(name, entry)
        if dimension.size == 1:
            self.constants[name] = dimension.nth(0)
            return
        self.dimensions[name] = dimension
        self.columns[name] = slice(self.width, self.width + dimension.width)
        self.width += dimension.width

    def encode(self, config: Mapping[str, Any]) -> Array:
        return np.array([c for name, dimension in self.dimensions.items() for c in dimension.encode(config[name])])

    def decode(self, point: Array) -> Config:
        return {
            name: self.constants[name]
            if name in self.constants
            else self.dimensions[name].decode(point[self.columns[name]])
            for name in self.names
        }

    def complete(self, partial: Mapping[str, Any], argument: str = "config") -> Config:
        """Check a configuration that a user wrote, and fill what it leaves out with the middle of the space."""
        require(isinstance(partial, Mapping), argument, partial, "it must be a dict")
        config = dict(self._middle)
        for name, value in partial.items():
            config[name] = self._checked(f"{argument}[{name!r}]", name, value)
        return config

    def _checked(self, argument: str, name: str, value: Any) -> Any:
        if name in self.constants:
            constant = self.constants[name]
            require(value == constant, argument, value, f"the space fixes it at {constant!r}")
            return constant
        if name not in self.dimensions:
            raise refusal(argument, value, f"the space has no such hyperparameter{nearest_hint(name, self.names)}")
        dimension = self.dimensions[name]
        if isinstance(dimension, Range):
            kind = "a whole number" if dimension.value_type is int else "a number"
            rule = f"it must be {kind} from {dimension.lower} to {dimension.upper}"
            require(dimension.contains(value), argument, value, rule)
            return dimension.value_type(value)
        choices = [dimension.nth(i) for i in range(min(int(dimension.size), 20))]
        require(dimension.contains(value), argument, value, f"it must be one of the domain's values, such as {choices}")
        return dimension.decode(np.array(dimension.encode(value)))

    @cached_property
    def signature(self) -> str:
        """Equal for spaces whose points mean the same."""
        return repr([(name, dimension.signature) for name, dimension in self.dimensions.items()])

    def resembles(self, other: "Space") -> bool:
        """Whether at least half of the hyperparameters of each space are in the other."""
        shared = len(self.dimensions.keys() & other.dimensions.keys())
        return shared > 0 and 2 * shared >= max(len(self.dimensions), len(other.dimensions))

    def adopt(self, other: "Space", point: Array, config: Config) -> Array | None:
        """A point of another space as a point of this one, or None if it lies far outside."""
        if other.signature == self.signature:
            return point
        try:
            adopted = self.encode({**self._middle, **config})
        except (ValueError, TypeError):
            return None
        return adopted if np.abs(adopted - 0.5).max(initial=0.0) <= 1.0 else None

    @cached_property
    def _middle(self) -> Config:
        return self.decode(self.centre)

    @cached_property
    def centre(self) -> Array:
        return self.snap(np.full((1, self.width), 0.5))[0]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.snap(rng.random((count, self.width)))

    def perturb(self, points: Array, rng: np.random.Generator, radius: float) -> Array:
        """Neighbours of the points: some hyperparameters of each take a step of about `radius`, or a new choice."""
        count, dimensions = len(points), len(self.dimensions)
        share_moved = rng.uniform(1 / max(dimensions, 1), 1.0, (count, 1))
        moves = (rng.random((count, dimensions)) < share_moved)[:, self._owner]
        steps = rng.standard_normal(points.shape) * radius * rng.exponential(1.0, (count, 1))
        steps[:, self.one_hot] *= 4.0  # a choice changes only when another column overtakes a lead of 1
        moved = points + moves * steps
        moved[:, ~self.one_hot] = moved[:, ~self.one_hot].clip(0.0, 1.0)
        return self.snap(moved)

    def snap(self, points: Array) -> Array:
        """Round the points, in place, to configurations that exist."""
        for name in self._discrete:
            columns = self.columns[name]
            points[:, columns] = self.dimensions[name].snap(points[:, columns])
        return points

    def every_point(self) -> Iterator[Array]:
        """All points of a finite space, lazily."""
        for number in range(int(self.size)):
            config, rest = {}, number
            for name, dimension in self.dimensions.items():
                rest, index = divmod(rest, int(dimension.size))
                config[name] = dimension.nth(index)
            yield self.encode(config)

    @staticmethod
    def key(point: Array) -> bytes:
        """Equal for points that stand for the same configuration."""
        return (point.round(10) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
