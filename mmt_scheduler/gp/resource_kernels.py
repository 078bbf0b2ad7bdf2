"""Resource kernels: each is one function from a few parameters to the tables over levels.

`p` maps a parameter's name to its unconstrained value, and `r` holds the resource levels, (L,), in any order. The
functions must work on complex parameters, which is how they are differentiated. The priors assume targets of about
unit spread.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import MATERN, SQUARED_EXPONENTIAL, Profile, Tables

NOISE_FLOOR = 1e-6
MAX_STEPS = 1_000

Values = Mapping[str, Any]


class Prior(NamedTuple):
    """A normal prior on an unconstrained parameter."""

    centre: float
    spread: float
    per_level: bool = False


@dataclass(frozen=True)
class ResourceKernel:
    tables: Callable[[Values, Array], Tables]
    priors: Mapping[str, Prior]
    profile: Profile = MATERN

    def for_levels(self, levels: Array) -> "ResourceKernel":
        """With one level there is no curve to describe, and a trial's own deviation is all noise."""
        if len(levels) > 1:
            return self
        return ResourceKernel(_one_level, _COMMON, self.profile)


def _tables(p: Values, r: Array, amplitude: Any, mean: Any = 0.0, offset: Any = 1.0, **others: Any) -> Tables:
    """Complete a kernel's tables with noise, and zeros for what it leaves out. An offset of 1 is an unknown mean."""
    zeros = np.zeros((len(r), len(r)))
    return Tables(
        amplitude=np.exp(p["signal"]) * amplitude + zeros,
        offset=offset + zeros,
        own=others.get("own", zeros),
        distance=others.get("distance", zeros),
        noise=np.exp(p["noise"]) + (NOISE_FLOOR + zeros[0]),
        mean=mean + zeros[0],
    )


def _one_level(p: Values, r: Array) -> Tables:
    return _tables(p, r, 1.0)


def _outer(vector: Any) -> Any:
    return vector[:, None] * vector


def adaptive(p: Values, r: Array) -> Tables:
    """Levels agree as far as little of an exponential decay lies between them; how far is learned.

    `to_come` falls from 1 at the first level to 0 at the last. It sets the mean curve, how widely configurations
    differ at a level, and the distance over which their order is forgotten.
    """
    decay = 1 / (1 + r / np.sqrt(r.min() * r.max()) * np.exp(p["pace"]))
    to_come = (decay - decay[r.argmax()]) / (decay[r.argmin()] - decay[r.argmax()])
    between = (to_come[:, None] - to_come) * np.sign(r - r[:, None])
    memory = np.exp(-between * np.exp(p["forgetting"]))
    shape = _outer(np.exp(p["early_spread"] * to_come)) * memory
    mean = np.exp(p["drop"]) * (to_come - 0.7)  # most results come from the low levels
    return _tables(p, r, shape, mean, offset=1 + 0.3 * memory, own=np.exp(p["own"]) * shape)


def drift(p: Values, r: Array) -> Tables:
    """For a value that may stay, rise or fall: all trials follow one line in log r, and keep much of their order."""
    place = np.log(r / r.max()) / np.log(r.max() / r.min())
    memory = np.exp(-np.abs(place[:, None] - place) * np.exp(p["forgetting"]))
    return _tables(p, r, memory, offset=1 + _outer(place) + 0.3 * memory, own=np.exp(p["own"]) * memory)


def _decay(p: Values, r: Array) -> tuple[Any, Any]:
    """E[exp(-rate * r)] over a gamma-distributed rate: at each level, and at each sum of two."""

    def expected(resource: Array) -> Any:
        return (1 + resource / r.max() * np.exp(p["rate"] - p["shape"])) ** -np.exp(p["shape"])

    return expected(r), expected(r[:, None] + r)


def _exponential_decay(p: Values, r: Array, coupling: Any) -> Tables:
    """f(x, r) = f(x) + (start - coupling * f(x)) * exp(-rate * r), with one rate for all configurations (MOBSTER)."""
    (decay, joint), start = _decay(p, r), np.exp(p["start"])
    carried = 1 - coupling * (decay[:, None] + decay) + coupling**2 * joint
    return _tables(p, r, carried, start * decay, offset=1 + start**2 * (joint - _outer(decay)))


def exp_decay_sum(p: Values, r: Array) -> Tables:
    return _exponential_decay(p, r, 0.0)


def exp_decay_delta1(p: Values, r: Array) -> Tables:
    return _exponential_decay(p, r, 1.0)


def exp_decay_combined(p: Values, r: Array) -> Tables:
    return _exponential_decay(p, r, 1 / (1 + np.exp(-p["coupling"])))


def freeze_thaw(p: Values, r: Array) -> Tables:
    """Each curve is f(x) + start * exp(-rate * r), with a rate of its own (Swersky et al., centred on its mean)."""
    (decay, joint), start = _decay(p, r), np.exp(p["start"])
    return _tables(p, r, 1.0, start * decay, own=start**2 * (joint - _outer(decay)))


def innovation_state_space(p: Values, r: Array) -> Tables:
    """Each curve is a random walk that ends at f(x), whose steps shrink by a power law in both mean and spread."""
    ends, counts = _steps(r)
    power = np.exp(p["power"])
    steps = np.exp(p["start"]) * power * r.min() ** power * ends ** (-power - 1)
    ahead = (ends > r[:, None]) * counts
    variance = np.exp(2 * p["innovation"]) * (ahead @ steps**2)
    return _tables(p, r, 1.0, ahead @ steps, own=np.where(r[:, None] > r, variance[:, None], variance))


def _steps(r: Array) -> tuple[Array, Array]:
    """Where each stretch of the walk ends, and how many steps of one unit of resource it stands for."""
    is_countable = not (r % 1).any() and r.max() <= MAX_STEPS
    ends = np.arange(r.min(), r.max() + 1) if is_countable else np.union1d(r, np.geomspace(r.min(), r.max(), MAX_STEPS))
    return ends[1:], np.diff(ends)


def _as_input(p: Values, r: Array, position: Any) -> Tables:
    return _tables(p, r, 1.0, distance=((position[:, None] - position) * np.exp(-p["length"])) ** 2)


def _unit(r: Array) -> Array:
    return (r - r.min() + r.min() / 2) / r.max()


def as_input(p: Values, r: Array) -> Tables:
    """The resource is one more input of the kernel."""
    return _as_input(p, r, _unit(r))


def as_warped_input(p: Values, r: Array) -> Tables:
    """The same, after a learned Kumaraswamy warp of the resource."""
    return _as_input(p, r, 1 - (1 - _unit(r) ** np.exp(p["early"])) ** np.exp(p["late"]))


def cross_validation(p: Values, r: Array) -> Tables:
    """Level r is the mean over r folds, each of which is f(x) plus an independent deviation."""
    shared_folds = np.exp(p["fold"]) / np.maximum(r[:, None], r)
    return _tables(p, r, 1 + shared_folds, offset=1 + shared_folds)


def independent(p: Values, r: Array) -> Tables:
    """A process for each level, with its own mean and variance. They share only length scales."""
    return _tables(p, r, np.diag(np.exp(p["variance"])), p["mean"], offset=0.1 * np.eye(len(r)))


# The centres are judgement, for targets of unit spread. A few dozen results can overrule them.
_COMMON = {"signal": Prior(0.0, 1.0), "noise": Prior(tuned.LOG_NOISE, 2.5)}
_DECAY = {**_COMMON, "rate": Prior(2.0, 1.5), "shape": Prior(0.0, 1.0), "start": Prior(0.5, 1.0)}
_INPUT = {**_COMMON, "length": Prior(-0.5, 1.0)}
_PER_LEVEL = {**_COMMON, "variance": Prior(0.0, 0.7, per_level=True), "mean": Prior(0.0, 1.5, per_level=True)}
_WALK = {**_COMMON, "start": Prior(0.5, 1.0), "power": Prior(-0.7, 0.7), "innovation": Prior(0.0, 1.0)}
_ADAPTIVE = {
    **_COMMON,
    "own": Prior(-4.0, 1.5),
    "pace": Prior(0.0, 1.0),
    "forgetting": Prior(-1.8, 1.0),
    "early_spread": Prior(0.0, 0.8),
    "drop": Prior(0.4, 1.0),
}

RESOURCE_KERNELS = {
    "adaptive": ResourceKernel(adaptive, _ADAPTIVE),
    "drift": ResourceKernel(drift, {**_COMMON, "own": Prior(-4.0, 1.5), "forgetting": Prior(-3.5, 2.0)}),
    "exp-decay-sum": ResourceKernel(exp_decay_sum, _DECAY),
    "exp-decay-combined": ResourceKernel(exp_decay_combined, {**_DECAY, "coupling": Prior(-1.0, 1.5)}),
    "exp-decay-delta1": ResourceKernel(exp_decay_delta1, _DECAY),
    "freeze-thaw": ResourceKernel(freeze_thaw, _DECAY),
    "matern52": ResourceKernel(as_input, _INPUT),
    "squared-exponential": ResourceKernel(as_input, _INPUT, SQUARED_EXPONENTIAL),
    "matern52-res-warp": ResourceKernel(as_warped_input, {**_INPUT, "early": Prior(-0.5, 0.7), "late": Prior(0, 0.7)}),
    "cross-validation": ResourceKernel(cross_validation, {**_COMMON, "fold": Prior(-1.0, 1.5)}),
    "independent": ResourceKernel(independent, _PER_LEVEL),
    "independent-noise": ResourceKernel(independent, {**_PER_LEVEL, "noise": Prior(-5.0, 2.0, per_level=True)}),
    "expdecay": ResourceKernel(freeze_thaw, _DECAY),
    "issm": ResourceKernel(innovation_state_space, _WALK),
}
