"""What a trial is worth per second, given that it can be abandoned on the way.

A plan runs a trial to a rung, looks, and goes on to a higher rung only if what it saw is promising. Its rate is its
expected improvement over its expected seconds, and a trial's forecast is its best plan: a two-stage Gittins index.
Where low rungs say much and cost little, new trials gain by it. Where they say nothing, the plan skips them.

Shapes: m trials, K rungs, Q outcomes of the look.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array, Indices
from mmt_scheduler.gp.acquisition import log_expected_improvement

# The look's outcome in bands of standard deviations, the most promising first: each band's chance and its mean.
_EDGES = np.array([-np.inf, -2.0, -1.2, -0.5, 0.3, np.inf])
_CHANCES = np.diff([math.erf(edge / math.sqrt(2)) / 2 for edge in _EDGES])
_SURPRISES = -np.diff(np.exp(-(_EDGES**2) / 2)) / math.sqrt(2 * math.pi) / _CHANCES
_TINY = 1e-100

# From a lead and its deviation, each (m, ...), and the places among the K rungs that they are for.
Gain = Callable[[Array, Array, Indices], Array]


class Forecast(NamedTuple):
    gain: float  # expected improvement on the tenant's best, in the model's targets
    seconds: float  # expected worker seconds, start-up included
    look: int  # the rung at which the plan looks
    seconds_to_rungs: Array  # (L,), if it ran on regardless

    @property
    def rate(self) -> float:
        return self.gain / self.seconds

    @property
    def seconds_to_next_rung(self) -> float:
        return float(np.nanmin(self.seconds_to_rungs))


@cache
def _pairs(count: int) -> tuple[Indices, ...]:
    return tuple(np.triu_indices(count))


def improvement(lead: Array, deviation: Array, goals: Indices) -> Array:
    return np.exp(log_expected_improvement(lead, deviation))


def best_plans(
    lead: Array, covariance: Array, all_seconds: Array, rungs: Indices, gain: Gain = improvement
) -> list[Forecast]:
    """`lead` is the best target less the predicted one, (m, K); `covariance` is (m, K, K).

    `all_seconds` is to each of the L rungs, of which `rungs` picks K. It is NaN for those that a trial has behind it.
    """
    seconds = all_seconds[:, rungs]
    look, goal = _pairs(len(rungs))
    variance = np.maximum(np.einsum("ikk->ik", covariance), 1e-12)
    at_once = gain(lead, np.sqrt(variance), np.arange(len(rungs)))
    revealed = np.abs(covariance[:, look, goal]) / np.sqrt(variance[:, look])
    hidden = np.sqrt(np.maximum(variance[:, goal] - revealed**2, 1e-12))
    leads = lead[:, goal, None] - revealed[..., None] * _SURPRISES
    gains = np.cumsum(_CHANCES * gain(leads, hidden[..., None], goal[:, None]), axis=2)
    # Bands understate the far tail, so their sum is scaled to the exact expectation.
    gains = (gains + _TINY) / (gains[..., -1:] + _TINY) * at_once[:, goal, None] + _TINY
    costs = seconds[:, look, None] + (seconds[:, goal] - seconds[:, look])[..., None] * np.cumsum(_CHANCES)
    gains, costs = gains.reshape(len(lead), -1), costs.reshape(len(lead), -1)
    best = np.fmax(gains / costs, 0.0).argmax(axis=1)
    rows = np.arange(len(lead))
    looks = rungs[look[best // len(_CHANCES)]]
    return list(map(Forecast, gains[rows, best].tolist(), costs[rows, best].tolist(), looks.tolist(), all_seconds))
