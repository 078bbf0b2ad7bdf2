"""Resource kernels: each is one function from a few parameters to the tables over levels.

`p` maps a parameter's name to its unconstrained value, and `r` holds the resource levels, (L,). The functions use
autograd's NumPy, which differentiates them. The priors assume targets of about unit spread.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from mmt_scheduler.arrays import Array
from mmt_scheduler.gp.kernel import Tables

NOISE_FLOOR = 1e-6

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


def _tables(p: Values, r: Array, amplitude: Any, mean: Any, **others: Any) -> Tables:
    """Complete a kernel's tables with noise, an uncertain overall mean, and zeros for what it leaves out."""
    ones = np.ones((len(r), len(r)))
    return Tables(
        amplitude=amplitude * ones,
        offset=others.get("offset", 0.0) + ones,
        own=others.get("own", 0 * ones),
        distance=others.get("distance", 0 * ones),
        noise=(anp.exp(p["noise"]) + NOISE_FLOOR) * ones[0],
        mean=mean * ones[0],
    )


def _outer(vector: Any) -> Any:
    return vector[:, None] * vector


def _decay(p: Values, r: Array, top: float) -> Any:
    """E[exp(-rate * r)] over a gamma-distributed rate."""
    return (1 + r / top * anp.exp(p["rate"] - p["shape"])) ** -anp.exp(p["shape"])


def _exponential_decay(p: Values, r: Array, coupling: Any) -> Tables:
    """f(x, r) = f(x) + (start - coupling * f(x)) * exp(-rate * r), as in Klein et al.'s MOBSTER."""
    decay, joint_decay = _decay(p, r, r[-1]), _decay(p, r[:, None] + r, r[-1])
    carried = 1 - coupling * (decay[:, None] + decay) + coupling**2 * joint_decay
    start = anp.exp(p["start"])
    offset = start**2 * (joint_decay - _outer(decay))
    return _tables(p, r, anp.exp(p["signal"]) * carried, start * decay, offset=offset)


def exp_decay_sum(p: Values, r: Array) -> Tables:
    return _exponential_decay(p, r, 0.0)


def adaptive(p: Values, r: Array) -> Tables:
    """Levels agree as far as little of an exponential decay lies between them; how far is learned.

    `to_come` falls from 1 at the first level to 0 at the last. It sets the mean curve, how widely configurations
    differ at a level, and the distance over which their order is forgotten.
    """
    decay = 1 / (1 + r / np.sqrt(r[0] * r[-1]) * anp.exp(p["pace"]))
    to_come = (decay - decay[-1]) / (decay[0] - decay[-1] + 1e-12)
    memory = anp.exp(-anp.abs(to_come[:, None] - to_come) * anp.exp(p["forgetting"]))
    shape = _outer(anp.exp(p["early_spread"] * to_come)) * memory
    mean = p["drop"] * (to_come - 0.7 * (len(r) > 1))  # most results come from the low levels
    return _tables(
        p, r, anp.exp(p["signal"]) * shape, mean, own=anp.exp(p["own"]) * shape * (len(r) > 1), offset=0.3 * memory
    )


_COMMON = {"signal": Prior(0.0, 1.0), "noise": Prior(-6.0, 2.5)}
_DECAY = {**_COMMON, "rate": Prior(2.0, 1.5), "shape": Prior(0.0, 1.0), "start": Prior(0.5, 1.0)}
_ADAPTIVE = {
    **_COMMON,
    "own": Prior(-4.0, 1.5),
    "pace": Prior(0.0, 1.0),
    "forgetting": Prior(-1.3, 0.8),
    "early_spread": Prior(0.0, 0.5),
    "drop": Prior(1.5, 1.0),
}

RESOURCE_KERNELS = {
    "adaptive": ResourceKernel(adaptive, _ADAPTIVE),
    "exp-decay-sum": ResourceKernel(exp_decay_sum, _DECAY),
}
