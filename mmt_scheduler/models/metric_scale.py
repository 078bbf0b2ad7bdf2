"""What counts as a large difference in one metric."""

import math

from mmt_scheduler.gp.warping import Warp, spread_of
from mmt_scheduler.models.curves.observations import losses_of
from mmt_scheduler.records import Ledger, Observation

MAX_TENANTS_MEASURED = 32
EARLY = 40  # a search narrows as it goes, so only its first observations show how widely results can differ
REFRESH_GROWTH = 1.15
MAX_HEADROOM_FACTOR = 6.0


class MetricScale:
    """Shared by the tenants that report one metric, which is why their gains compare in raw units."""

    def __init__(self) -> None:
        self.ledgers: list[Ledger] = []
        self.news = 0  # raised by the pool as results come in
        self._news_at_next_look = 0.0
        self._typical = self._leader = self._usual_gap = 0.0

    @property
    def typical(self) -> float:
        """The usual spread of a tenant's results; 0 until two have differed."""
        if self.news >= self._news_at_next_look:
            self._measure()
        return self._typical

    def warp(self, ledger: Ledger, observations: list[Observation]) -> Warp:
        return Warp(losses_of(observations), ledger.reached(0), self.prior_spread(ledger))

    def prior_spread(self, ledger: Ledger) -> float:
        return self.typical * self.headroom(ledger)

    def headroom(self, ledger: Ledger) -> float:
        """A tenant further behind the best one than is usual is taken to have that much more room to improve."""
        typical = self.typical
        if not typical or ledger.best is None:
            return 1.0
        factor = (max(ledger.best.best_loss - self._leader, 0.0) + typical) / (self._usual_gap + typical)
        return min(max(factor, 1 / MAX_HEADROOM_FACTOR), MAX_HEADROOM_FACTOR)

    def _measure(self) -> None:
        measured = sorted(self.ledgers, key=lambda ledger: -len(ledger.observations))[:MAX_TENANTS_MEASURED]
        spreads = [(spread_of(losses_of(ledger.observations[:EARLY])), ledger.reached(0)) for ledger in measured]
        # One trial's curve differs less than two trials do, so it counts for little.
        weighted = [(math.log(spread), min(trials - 0.9, 5.0)) for spread, trials in spreads if spread and trials]
        if weighted:
            self._typical = math.exp(sum(log * weight for log, weight in weighted) / sum(w for _, w in weighted))
            bests = sorted(ledger.best.best_loss for ledger in measured if ledger.best is not None)
            self._leader, self._usual_gap = bests[0], bests[len(bests) // 2] - bests[0]
        self._news_at_next_look = self.news * REFRESH_GROWTH + 1
