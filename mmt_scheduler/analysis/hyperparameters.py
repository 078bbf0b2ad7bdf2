"""Which hyperparameters matter to a tenant, and how, according to its own model.

The model's mean at the top rung, in the metric's unit, is a function f on the space. A hyperparameter's effect is the
mean of f with that one fixed, and its importance is its total Sobol index by Jansen's estimator: half the mean squared
change of f when it alone is drawn again. That counts interactions, so the indices are scaled to add up to 1.
"""

import heapq
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.stats import qmc

from mmt_scheduler.analysis.sources import Source, pool_of
from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import refusal
from mmt_scheduler.gp.kernel import Inputs
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.study import Study
from mmt_scheduler.space import Space
from mmt_scheduler.space.dimensions import Range

MIN_TRIALS = 8
SAMPLES, EFFECT_SAMPLES, GRID = 512, 64, 21
# Where training diverges, f counts as this many times as far above its least as its median is. A bowl reaches 4.
FENCE = 6.0
EDGE = 0.1  # of a range
LEADERS = 3
LEAST_RISE = 0.02  # of the range of f, over the half of a range nearest to an edge


class Effect(NamedTuple):
    values: list[Any]
    columns: Array  # theirs in the unit cube
    average: Array  # the metric, over all other hyperparameters
    at_best: Array  # the metric, with the others as in the best trial; NaN where that cannot be


class Edge(NamedTuple):
    side: str  # "lower" or "upper"
    wider: tuple[float, float]  # a range to try


def importance(source: Source, tenant: str) -> pd.Series:
    """Each hyperparameter's share of the variation of the metric, the largest first. They add up to 1."""
    with pool_of(source) as pool:
        return pd.Series(Surface.of(pool, pool.state.study(tenant)).importance, name="importance")


def effects(source: Source, tenant: str) -> pd.DataFrame:
    """The metric at some values of each hyperparameter: on `average` over the others, and with those `at_best`."""
    with pool_of(source) as pool:
        surface = Surface.of(pool, pool.state.study(tenant))
        found = {name: surface.effect(name) for name in surface.importance}
    rows = [(name, *row) for name, one in found.items() for row in zip(one.values, *one[2:], strict=True)]
    return pd.DataFrame(rows, columns=["hyperparameter", "value", "average", "at_best"])


def edges(source: Source, tenant: str) -> dict[str, tuple[float, float]]:
    """The hyperparameters whose best values lie at an end of their range, each with a wider range to try."""
    with pool_of(source) as pool:
        surface = Surface.of(pool, pool.state.study(tenant))
        return {name: edge.wider for name in surface.importance if (edge := surface.edge(name))}


def why_no_effects(study: Study) -> str | None:
    observed = (one for one in study.ledger.observations if math.isfinite(one.loss))
    losses = {one.trial.id: one.loss for one in observed}.values()
    if not study.tenant.space.dimensions:
        return "it has no hyperparameter"
    if len(losses) < (needed := int(min(MIN_TRIALS, study.tenant.space.size))):
        return f"it has {len(losses)} trials with a result, and its model needs {needed}"
    return "all of its results are the same" if min(losses) == max(losses) else None


class Surface:
    """`leaders` are the best trials' points, the very best first."""

    def __init__(self, space: Space, loss_at: Callable[[Array], Array], leaders: Array, sign: int) -> None:
        self._space, self._loss_at, self._leaders, self._sign = space, loss_at, leaders, sign
        self._base, self._other = np.hsplit(qmc.Sobol(2 * space.width, seed=0).random(SAMPLES), 2)
        self._fence = math.inf
        losses = self._evaluate(self._base)
        least, median = np.quantile(losses[np.isfinite(losses)] if np.isfinite(losses).any() else [0.0], [0.0, 0.5])
        self._fence = least + FENCE * (median - least) if median > least else math.inf
        self._losses = np.minimum(losses, self._fence)

    @classmethod
    def of(cls, pool: Pool, study: Study) -> "Surface":
        if (reason := why_no_effects(study)) is not None:
            raise refusal("tenant", study.tenant.name, reason)
        scored = (trial for trial in study.ledger.trials.values() if math.isfinite(trial.best_loss))
        leaders = heapq.nsmallest(LEADERS, scored, key=lambda trial: trial.best_loss)
        model = pool.planner(study).view.curves()

        def loss_at(points: Array) -> Array:
            return model.warp.losses(model.predict(Inputs.at(points, study.ledger.top))[0])

        return cls(study.tenant.space, loss_at, np.array([trial.point for trial in leaders]), study.tenant.sign)

    @cached_property
    def importance(self) -> dict[str, float]:
        indices = {}
        for name, columns in self._space.columns.items():
            mixed = self._base.copy()
            mixed[:, columns] = self._other[:, columns]
            indices[name] = float(np.nan_to_num(_mean((self._evaluate(mixed) - self._losses) ** 2)))
        total = sum(indices.values()) or 1.0
        return {name: indices[name] / total for name in sorted(indices, key=indices.__getitem__, reverse=True)}

    def effect(self, name: str) -> Effect:
        values, columns = self._grid(name)
        average, at_best = (
            self._sweep(name, columns, rows) for rows in (self._base[:EFFECT_SAMPLES], self._leaders[:1])
        )
        return Effect(values, columns, self._sign * average, self._sign * at_best)

    def edge(self, name: str) -> Edge | None:
        """The best trials must lie there, and the model must go on falling towards it."""
        dimension = self._space.dimensions[name]
        if not isinstance(dimension, Range):
            return None
        columns = self._grid(name)[1]
        losses, spread = (
            self._sweep(name, columns, self._leaders[:1]),
            np.ptp(np.nan_to_num(self._losses, nan=float(_mean(self._losses)))),
        )
        for side, end in (("lower", 0), ("upper", -1)):
            are_near = np.median(np.abs(self._leaders[:, self._space.columns[name]] - columns[end])) <= EDGE
            falls = losses[end] <= np.nanmin(losses, initial=np.inf) + LEAST_RISE * spread / 4
            if are_near and falls and losses[len(losses) // 2] - losses[end] > LEAST_RISE * spread:
                return None if (wider := _wider(dimension, side)) is None else Edge(side, wider)
        return None

    def _grid(self, name: str) -> tuple[list[Any], Array]:
        dimension = self._space.dimensions[name]
        if isinstance(dimension, Range) and dimension.size > GRID:
            values = list(dict.fromkeys(map(dimension.decode, np.linspace(0.0, 1.0, GRID)[:, None])))
        else:
            places = np.linspace(0, dimension.size - 1, int(min(dimension.size, GRID))).round()
            values = [dimension.nth(int(place)) for place in places]
        return values, np.array([dimension.encode(value) for value in values])

    def _sweep(self, name: str, columns: Array, rows: Array) -> Array:
        """The mean loss at each value, over those of the rows in which the hyperparameter is active."""
        points = np.tile(rows, (len(columns), 1))
        points[:, self._space.columns[name]] = np.repeat(columns, len(rows), axis=0)
        snapped = self._space.snap(points.copy())[:, self._space.columns[name]].reshape(len(columns), len(rows), -1)
        is_active = (snapped != snapped[0]).any(axis=(0, 2))
        return _mean(self._evaluate(points).reshape(len(columns), len(rows))[:, is_active])

    def _evaluate(self, points: Array) -> Array:
        """NaN where a constraint is broken."""
        numbered = np.column_stack([self._space.snap(points.copy()), np.arange(len(points))])
        allowed, losses = self._space.allowed(numbered), np.full(len(points), np.nan)
        if len(allowed):
            losses[allowed[:, -1].astype(int)] = self._loss_at(allowed[:, :-1])
        return np.minimum(losses, self._fence)


def _mean(values: Array) -> Array:
    """Along the last axis, of those that are not NaN."""
    counts = np.isfinite(values).sum(axis=-1)
    return np.where(counts > 0, np.nansum(values, axis=-1) / np.maximum(counts, 1), np.nan)


def _wider(dimension: Range, side: str) -> tuple[float, float] | None:
    """By half its span on its own scale, but not past 0 or 1, where rates, fractions and counts end."""
    lower, upper, scale, _ = cast(tuple[float, float, str, float], dimension.signature)
    near, far = (lower, upper) if side == "lower" else (upper, lower)
    if scale == "log":
        beyond = float(f"{near * math.sqrt(near / far):.2g}")
    elif scale == "reverse_log":
        beyond = 1 - float(f"{(1 - near) * math.sqrt((1 - near) / (1 - far)):.2g}")
    else:
        beyond = near + (near - far) / 2
    if dimension.step is not None:
        beyond = (math.floor if side == "lower" else math.ceil)(beyond / dimension.step) * dimension.step
    is_whole = dimension.value_type is int
    if lower >= 0:
        least = min(lower, 1 if is_whole else (dimension.step or 0) * (scale == "log"))
        beyond = min(max(beyond, least), 1 if upper <= 1 and not is_whole else math.inf)
    bounds = sorted(dimension.value_type(float(f"{bound:.12g}")) for bound in (beyond, far))
    return (bounds[0], bounds[1]) if not lower <= beyond <= upper else None
