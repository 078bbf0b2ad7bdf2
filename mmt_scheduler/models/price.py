"""What a tenant's next step is worth, in its own terms, so that no metric's unit buys worker time.

The price is a share of all that tuning can gain for the tenant. A search that has had the time for n whole runs has
about (1 + n)^-decay of that left, and gains it in proportion to the growth of its time. The model's forecast for the
step, and the gains that the tenant has realised, move the price up or down from there.
"""

from typing import NamedTuple

from mmt_scheduler import tuned
from mmt_scheduler.models.curves.forecast import Forecast
from mmt_scheduler.models.progress import Progress


class Price(NamedTuple):
    share: float
    seconds: float
    gain: float | None = None  # in the tenant's losses, once anything says how much a share is


def price_of(forecast: Forecast, progress: Progress, used: float, whole_run: float) -> Price:
    """`used` and `whole_run` are worker seconds."""
    time = used + forecast.seconds_to_next_rung
    surprise = min(max(forecast.rate * time, 1 / tuned.MOST_SURPRISE), tuned.MOST_SURPRISE)
    e_folds = surprise**tuned.EVIDENCE_POWER * forecast.seconds / time
    left = (1 + used / whole_run) ** -tuned.REGRET_DECAY * progress.record(used) ** tuned.EVIDENCE_POWER
    return Price(tuned.REGRET_DECAY * left * e_folds, forecast.seconds, progress.pace(used) * e_folds or None)
