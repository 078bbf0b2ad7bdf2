"""From a model's forecast to a gain that can be compared between tenants.

A Gaussian process's expected improvement ranks one tenant's options well. Between tenants it spans many orders of
magnitude, and what is realised spans few. So the rate is a geometric mean of the model's and that of a law which needs
no model: a search's n-th trial gains about n^-1.5 of the spread. That power and the headroom's are rounded from Poisson
regressions of realised gain on all the benchmark pools. The two weights were chosen by regret on the same pools.
"""

import math

from mmt_scheduler.models.curves.forecast import Forecast
from mmt_scheduler.records import Ledger

FIRST_GAIN, DECAY = 2.0, 1.5
HEADROOM_POWER = 0.3
MODEL_WEIGHT = 0.5
MAX_DISAGREEMENT = 50.0
# A promotion teaches less than a new trial does, and its gain would mostly still be there later.
PROMOTION_WEIGHT = 0.5


def calibrated_gain(forecast: Forecast, ledger: Ledger, seconds_per_trial: float, headroom: float) -> float:
    """In the model's targets, over the forecast's seconds."""
    by_law = FIRST_GAIN * (1 + len(ledger.trials)) ** -DECAY / seconds_per_trial
    disagreement = min(max(forecast.rate / by_law, 1 / MAX_DISAGREEMENT), MAX_DISAGREEMENT)
    weight = PROMOTION_WEIGHT if math.isnan(forecast.seconds_to_rungs[0]) else 1.0
    return float(weight * by_law * disagreement**MODEL_WEIGHT * headroom**HEADROOM_POWER * forecast.seconds)
