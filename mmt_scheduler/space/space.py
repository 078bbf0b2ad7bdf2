"""A Syne Tune configuration space as a unit cube. A row of that cube is called a point."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from syne_tune.config_space import Categorical, Domain

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_text, nearest_hint, refusal, require
from mmt_scheduler.space.dimensions import Dimension, Range, dimension_of
from mmt_scheduler.space.restrictions import Restrictions

Config = dict[str, Any]

MAX_HYPERPARAMETERS = 200
MAX_COLUMNS = 2_000
FEASIBILITY_SAMPLE = 20_000
# Every column of a hyperparameter that does not exist holds this, so the model sees no difference in it.
INACTIVE = 0.5


class Space:
    def __init__(
        self,
        config_space: Mapping[str, Any],
        conditions: Mapping[str, str] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> None:
        require(isinstance(config_space, Mapping), "config_space", config_space, "it must be a dict")
        rule = f"a space holds at most {MAX_HYPERPARAMETERS} entries"
        require(len(config_space) <= MAX_HYPERPARAMETERS, "len(config_space)", len(config_space), rule)
        self.config_space = config_space
        self.constants: Config = {}
        self.dimensions: dict[str, Dimension] = {}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for name, entry in config_space.items():
            self._add(name, entry)
        self.size = math.prod(float(dimension.size) for dimension in self.dimensions.values())  # at most
        self._discrete = [name for name, dimension in self.dimensions.items() if math.isfinite(dimension.size)]
        widths = [dimension.width for dimension in self.dimensions.values()]
        self._owner = np.repeat(np.arange(len(widths)), widths)
        # The columns that stand for one choice each of an unordered hyperparameter.
        self.one_hot = np.repeat(np.array(widths, dtype=int) > 1, widths)
        self.is_whole = np.repeat([type(one.nth(0)) is int for one in self.dimensions.values()], widths) > self.one_hot
        self._restrictions = Restrictions(config_space, conditions, constraints)
        if conditions or constraints:
            rng = np.random.default_rng(0)
            possible = any(len(self.sample(rng, FEASIBILITY_SAMPLE // 20)) for _ in range(20))
            require(possible, "constraints", constraints, f"none of {FEASIBILITY_SAMPLE} random points meets them")

    def _add(self, name: str, entry: Any) -> None:
        check_text("config_space key", name)
        if not isinstance(entry, Domain):
            self.constants[name] = entry
            return
        rule = f"a space has at most {MAX_COLUMNS} columns, one for each number or choice"
        choices = len(entry.categories) if type(entry) is Categorical else 1
        require(self.width + choices <= MAX_COLUMNS, f"config_space[{name!r}]", entry, rule)
        dimension = dimension_of(name, entry)
        if dimension.size == 1:
            self.constants[name] = dimension.nth(0)
            return
        self.dimensions[name] = dimension
        self.columns[name] = slice(self.width, self.width + dimension.width)
        self.width += dimension.width

    def encode(self, config: Mapping[str, Any]) -> Array:
        columns: list[float] = []
        for name, dimension in self.dimensions.items():
            columns += dimension.encode(config[name]) if name in config else [INACTIVE] * dimension.width
        return self._deactivate(np.array([columns]))[0]

    def decode(self, point: Array) -> Config:
        return self._only_active(self._decode_all(point), point)

    def complete(self, partial: Mapping[str, Any], argument: str = "config") -> Config:
        """Check a configuration that a user wrote, and fill what it leaves out with the middle of the space."""
        require(isinstance(partial, Mapping), argument, partial, "it must be a dict")
        config = dict(self.middle)
        for name, value in partial.items():
            config[name] = self.checked(f"{argument}[{name!r}]", name, value)
        if not self._restrictions.conditions and not self._restrictions.constraints:
            return config
        points = self.encode(config)[None]
        satisfied = self._restrictions.satisfied(self._values(points), 1)
        for constraint, [holds] in zip(self._restrictions.constraints, satisfied, strict=True):
            require(holds, argument, partial, f"it must meet the constraint {constraint.text!r}")
        return self._only_active(config, points[0])

    @cached_property
    def centre(self) -> Array:
        """It need not meet the constraints."""
        return self.snap(np.full((1, self.width), 0.5))[0]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Fewer than `count` points if some break a constraint."""
        return self.allowed(self.snap(rng.random((count, self.width))))

    def perturb(self, points: Array, rng: np.random.Generator, radius: float) -> Array:
        """Neighbours of the points: some hyperparameters of each take a step of about `radius`, or a new choice."""
        count, dimensions = len(points), len(self.dimensions)
        share_moved = rng.uniform(1 / max(dimensions, 1), 1.0, (count, 1))
        moves = (rng.random((count, dimensions)) < share_moved)[:, self._owner]
        # A choice changes only when another column overtakes a lead of 1, so its steps are longer and not clipped.
        steps = rng.standard_normal(points.shape) * (radius * rng.exponential(1.0, (count, 1))) * (1 + 3 * self.one_hot)
        moved = points + moves * steps
        return self.allowed(self.snap(np.where(self.one_hot, moved, moved.clip(0.0, 1.0))))

    def snap(self, points: Array) -> Array:
        """Round the points, in place, to configurations that exist."""
        for name in self._discrete:
            columns = self.columns[name]
            points[:, columns] = self.dimensions[name].snap(points[:, columns])
        return self._deactivate(points)

    def allowed(self, points: Array) -> Array:
        """Those that meet the constraints."""
        if not self._restrictions.constraints:
            return points
        return points[self._restrictions.satisfied(self._values(points), len(points)).all(axis=0)]

    def grid(self, resolution: float = math.inf) -> Iterator[Array]:
        """Blocks of the allowed points with up to `resolution` values of each number, and all of each choice."""
        axes = [_axis(dimension, resolution) for dimension in self.dimensions.values()]
        rows = itertools.product(*axes)
        seen: set[bytes] = set()
        while block := list(itertools.islice(rows, 4096)):
            points = self.allowed(self._deactivate(np.array([list(itertools.chain(*row)) for row in block])))
            if self._restrictions.conditions:
                fresh = {key: row for row, point in enumerate(points) if (key := self.key(point)) not in seen}
                seen.update(fresh)
                points = points[list(fresh.values())]
            yield points

    @staticmethod
    def key(point: Array) -> bytes:
        """Equal for points that stand for the same configuration."""
        return (point.round(10) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0

    @staticmethod
    def keys(points: Array) -> list[bytes]:
        return [row.tobytes() for row in points.round(10) + 0.0]

    @cached_property
    def signature(self) -> str:
        """Equal for spaces whose points mean the same."""
        conditions = [(name, condition.text) for name, condition in self._restrictions.conditions.items()]
        return repr([(name, dimension.signature) for name, dimension in self.dimensions.items()] + conditions)

    def resembles(self, other: "Space") -> bool:
        """Whether at least half of the hyperparameters of each space are in the other."""
        shared = len(self.dimensions.keys() & other.dimensions.keys())
        return shared > 0 and 2 * shared >= max(len(self.dimensions), len(other.dimensions))

    def adopt(self, config: Mapping[str, Any]) -> Array | None:
        """A configuration from another space as a point of this one, or None if it lies far outside."""
        try:
            point = self.encode(config)
        except (ValueError, TypeError):
            return None
        return point if np.abs(point - 0.5).max(initial=0.0) <= 1.0 else None

    @cached_property
    def middle(self) -> Config:
        return self._decode_all(np.full(self.width, 0.5))

    def _decode_all(self, point: Array) -> Config:
        tuned = {name: dimension.decode(point[self.columns[name]]) for name, dimension in self.dimensions.items()}
        return {name: tuned[name] if name in tuned else self.constants[name] for name in self.config_space}

    def _only_active(self, config: Config, point: Array) -> Config:
        if not self._restrictions.conditions:
            return config
        active = self._restrictions.active(self._values(point[None]), 1)
        return {name: value for name, value in config.items() if name not in active or active[name][0]}

    def _deactivate(self, points: Array) -> Array:
        if self._restrictions.conditions:
            for name, active in self._restrictions.active(self._values(points), len(points)).items():
                if name in self.columns:
                    points[~active, self.columns[name]] = INACTIVE
        return points

    def _values(self, points: Array) -> dict[str, Any]:
        return {
            name: self.dimensions[name].values_at(points[:, self.columns[name]])
            if name in self.dimensions
            else self.constants[name]
            for name in self._restrictions.names
        }

    def checked(self, argument: str, name: str, value: Any) -> Any:
        if name in self.constants:
            constant = self.constants[name]
            require(value is constant or value == constant, argument, value, f"the space fixes it at {constant!r}")
            return constant
        if name not in self.dimensions:
            hint = nearest_hint(name, self.config_space)
            raise refusal(argument, value, f"the space has no such hyperparameter{hint}")
        dimension = self.dimensions[name]
        if not dimension.contains(value):
            raise refusal(argument, value, f"it must be {dimension}")
        if isinstance(dimension, Range):
            return dimension.value_type(value)
        return dimension.decode(np.array(dimension.encode(value)))


def _axis(dimension: Dimension, resolution: float) -> list[list[float]]:
    if dimension.size <= resolution or not isinstance(dimension, Range):
        return [dimension.encode(dimension.nth(index)) for index in range(int(dimension.size))]
    return np.unique(dimension.snap(np.linspace(0.0, 1.0, int(resolution))[:, None]), axis=0).tolist()
