"""What a tenant has gained from its worker time, and so what more of it should bring. All is in the tenant's losses.

Searches gain about evenly for each e-fold of their time, and a little less for each later one. How much is read from
the tenant's own record: what it has lately gained, and how far apart its leaders are.
"""

import math
from array import array
from bisect import bisect_right
from typing import NamedTuple

from mmt_scheduler import tuned
from mmt_scheduler.records import Ledger

ENOUGH_TO_CALIBRATE = 5  # results


class Outlook(NamedTuple):
    """The gain to expect in the tenant's metric. Nine times in ten it is within `interval`, and often it is nothing."""

    gain: float
    interval: tuple[float, float]


class Calibration:
    """The gains that a pool's tenants realised over those expected, each as a share of its tenant's own range."""

    def __init__(self) -> None:
        self._realised = self._expected = 1.0

    @property
    def factor(self) -> float:
        return self._realised / self._expected

    def saw(self, realised: float, expected: float) -> None:
        self._realised += min(realised, 1.0)
        self._expected += min(expected, 1.0)


class Progress:
    def __init__(self, ledger: Ledger, calibration: Calibration) -> None:
        self._ledger, self._calibration = ledger, calibration
        self._seconds, self._bests = array("d"), array("d")  # at each improvement
        self._promise: tuple[float, float, float] | None = None  # when it was made, the gain per e-fold, the range

    def note(self, seconds: float) -> None:
        """After each report, with the worker seconds so far."""
        if (best := self._ledger.lowest_loss) == math.inf:
            return
        if not self._bests or best < self._bests[-1]:
            self._seconds.append(seconds)
            self._bests.append(best)
        if self._promise is not None and seconds >= 2 * self._promise[0]:
            then, pace, unit = self._promise
            self._calibration.saw(self._gain_since(then) / unit, pace * _e_folds(then, seconds - then) / unit)
            self._promise = None
        has_enough = self._ledger.reached(0) >= ENOUGH_TO_CALIBRATE
        if self._promise is None and seconds and has_enough and 0 < self._range < math.inf:
            self._promise = (seconds, self._gain_per_e_fold(seconds), self._range)

    def start_over(self, seconds: float) -> None:
        """Results have been edited, so the gains on record may never have been."""
        self._seconds, self._bests, self._promise = array("d"), array("d"), None
        self.note(seconds)

    def pace(self, seconds: float) -> float:
        """The gain to expect for each e-fold of the worker time, which is `seconds` so far."""
        return self._calibration.factor * self._gain_per_e_fold(seconds)

    def record(self, seconds: float) -> float:
        """The same as a share of the tenant's own range, and the benefit of the doubt while results are few."""
        share = self.pace(seconds) / self._range if 0 < self._range < math.inf else 0.0
        return share + 1 / (2 + self._ledger.reached(0))

    def outlook(self, seconds: float, more: float) -> Outlook:
        e_folds = _e_folds(seconds, more)
        pace = self.pace(seconds)
        return Outlook(pace * e_folds, (0.0, tuned.LUCKY_GAIN * pace * math.sqrt(e_folds)))

    @property
    def _range(self) -> float:
        return self._gain_since(0.0) + self._ledger.leaders_gap

    def _gain_per_e_fold(self, seconds: float) -> float:
        recent = self._gain_since(seconds / math.e)
        gap = self._ledger.leaders_gap if len(self._ledger.leading_losses) > 1 else recent
        count = len(self._ledger.observations) + 1  # Among few results, both are mostly the distance to a poor one.
        return (math.sqrt(recent) * math.sqrt(gap) + tuned.DRY_SPELL * gap) * count / (count + tuned.FEW_RESULTS)

    def _gain_since(self, seconds: float) -> float:
        return self._bests[max(bisect_right(self._seconds, seconds) - 1, 0)] - self._bests[-1] if self._bests else 0.0


def _e_folds(seconds: float, more: float) -> float:
    """Each counted by the regret that is left for it."""
    return (1 - (1 + more / max(seconds, 1e-9)) ** -tuned.REGRET_DECAY) / tuned.REGRET_DECAY
