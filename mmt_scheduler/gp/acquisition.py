"""Expected improvement, in logarithms so that it still ranks candidates where it underflows."""

import math

import numpy as np
import scipy

from mmt_scheduler.arrays import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_expected_improvement(lead: Array, deviation: Array) -> Array:
    """log E[max(lead + deviation * N(0, 1), 0)], where `lead` is the best value less the predicted mean."""
    z = lead / deviation
    distance = np.abs(z)
    # E[max(N(0, 1) - t, 0)] = pdf(t) * (1 - t * Mills(t)). The bracket cancels for large t, where it tends to 1/t^2.
    bracket = 1 - distance * math.sqrt(math.pi / 2) * scipy.special.erfcx(distance / math.sqrt(2))
    squared = distance * distance
    log_tail = np.log(np.maximum(bracket, 1 / (squared + 3))) - squared / 2 - _LOG_ROOT_TWO_PI
    ahead = z > 0
    log_tail[ahead] = np.log(z[ahead] + np.exp(log_tail[ahead]))
    return log_tail + np.log(deviation)


def log_mean_exp(values: Array) -> Array:
    """Along the last axis."""
    peak = values.max(axis=-1)
    return peak + np.log(np.exp(values - peak[..., None]).mean(axis=-1))
