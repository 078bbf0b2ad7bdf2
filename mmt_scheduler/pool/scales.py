"""Making tenants' gains comparable."""

from collections import defaultdict

from mmt_scheduler.pool.planner import Price
from mmt_scheduler.pool.tenant import Tenant

# A few similar results do not show that a tenant has nothing to gain. So its own slope is blended with the typical
# spread of its metric, which counts as this many trials.
PRIOR_TRIALS = 2.0
PRIOR_SLOPE = 0.5
FADE = 1.0


class _Metric:
    def __init__(self) -> None:
        self.spreads: dict[str, float] = {}
        self.changes = 0
        self.typical = 0.0


class Scales:
    """Tenants with one metric share one scale, the median spread of their results, and so compare in raw units."""

    def __init__(self) -> None:
        self._metrics: defaultdict[str, _Metric] = defaultdict(_Metric)

    def note(self, tenant: Tenant, spread: float) -> bool:
        """Take in a tenant's spread. Returns whether that moved a scale, and so outdated other tenants' offers."""
        metric = self._metrics[tenant.metric]
        if spread <= 0 or metric.spreads.get(tenant.name) == spread:
            return False
        metric.spreads[tenant.name] = spread
        metric.changes += 1
        if metric.changes < len(metric.spreads) / 8:
            return False
        spreads = sorted(metric.spreads.values())
        metric.typical, metric.changes = spreads[(len(spreads) - 1) // 2], 0
        return True

    def gain(self, tenant: Tenant, price: Price) -> tuple[float | None, float]:
        """The gain in the tenant's metric, if its unit is known yet, and the gain weighted and scaled."""
        typical = self._metrics[tenant.metric].typical
        unit = typical or tenant.scale or 1.0
        doubt = (PRIOR_TRIALS / (PRIOR_TRIALS + price.count)) ** FADE
        gain = price.forecast.gain * (doubt * PRIOR_SLOPE * (tenant.scale or unit) + (1 - doubt) * price.slope)
        return gain if typical or tenant.scale else None, gain * tenant.weight / (tenant.scale or unit)
