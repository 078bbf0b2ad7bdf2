"""The axes of a tenant's parallel coordinates, and where its trials cross them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial
from mmt_scheduler.space.dimensions import Dimension, Ladder, OneHot, Range
from mmt_scheduler.text_files import printable

MOST_TICKS = 10
LOG_FROM_RATIO = 100


class Axis(NamedTuple):
    name: str
    scale: str  # "linear", "log", "reverse_log", or "category", whose values are indices into `labels`
    low: float
    high: float
    ticks: list[tuple[float, str]]
    labels: list[str] | None = None

    def fraction(self, value: float) -> float:
        """How far up the axis a value lies."""
        low, high, at = (_stretched(self.scale, number) for number in (self.low, self.high, value))
        return (at - low) / (high - low) if high > low else 0.5


def axes_of(study: Study, trials: Sequence[Trial]) -> list[Axis]:
    """The metric first, and then each hyperparameter."""
    tenant = study.tenant
    values = [tenant.sign * trial.best_loss for trial in trials if math.isfinite(trial.best_loss)] or [0.0, 1.0]
    metric = _numeric(tenant.first_metric, scale_for(values), min(values), max(values))
    return [metric, *(axis_of(name, dimension) for name, dimension in tenant.space.dimensions.items())]


def crossings(study: Study, trial: Trial) -> list[float | None]:
    """A value for each axis; None for a missing result or an inactive hyperparameter."""
    space = study.tenant.space
    values = [study.tenant.sign * trial.best_loss if math.isfinite(trial.best_loss) else None]
    for name, dimension in space.dimensions.items():
        if name not in trial.config:
            values.append(None)
        elif isinstance(dimension, Ladder | OneHot):
            values.append(dimension.values.index(dimension.decode(trial.point[space.columns[name]])))
        else:
            values.append(float(trial.config[name]))
    return values


def scale_for(values: Sequence[float]) -> str:
    """Logarithmic where a few diverged trials would squash the others flat."""
    return "log" if values and 0 < LOG_FROM_RATIO * min(values) < max(values) else "linear"


def axis_of(name: str, dimension: Dimension) -> Axis:
    if isinstance(dimension, Range):
        lower, upper, scale, _ = cast(tuple[float, float, str, float], dimension.signature)
        return _numeric(name, scale, lower, upper, whole=dimension.value_type is int)
    choices = map(dimension.nth, range(int(dimension.size)))
    labels = [f"{choice:.6g}" if isinstance(choice, float) else printable(choice) for choice in choices]
    ticks: list[tuple[float, str]] = list(enumerate(labels))
    return Axis(name, "category", 0, len(labels) - 1, ticks[:: math.ceil(len(ticks) / MOST_TICKS)], labels)


def _numeric(name: str, scale: str, low: float, high: float, *, whole: bool = False) -> Axis:
    axis = Axis(name, scale, low, high, [])
    if scale == "log":
        inner = _decades(low, high)
    elif scale == "reverse_log":
        inner = [1 - rest for rest in _decades(1 - high, 1 - low)]
    else:
        inner = _round_numbers(low, high)
    clear_of_ends = [tick for tick in inner if 0.07 < axis.fraction(tick) < 0.93 and not (whole and tick % 1)]
    ticks = sorted({low, *clear_of_ends, high})
    return axis._replace(ticks=[(tick, f"{tick:.0f}" if whole else f"{tick:.4g}") for tick in ticks])


def _decades(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    factors = (1, 3) if len(powers) <= 3 else (1,)
    return [factor * 10.0**power for power in powers[:: math.ceil(len(powers) / MOST_TICKS)] for factor in factors]


def _round_numbers(low: float, high: float) -> list[float]:
    rough = (high - low) / 6
    if not 1e-300 < rough < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10(rough))
    step = next((factor * power for factor in (1, 2, 5) if factor * power >= rough), 10 * power)
    return [multiple * step for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _stretched(scale: str, value: float) -> float:
    if scale == "log":
        return math.log(value)
    return -math.log1p(-value) if scale == "reverse_log" else value
