"""Who gets a worker: the tenants' offers, their caps and guarantees, and the policy's choice."""

from typing import NamedTuple

import numpy as np

from mmt_scheduler.pool.events import Decision, TenantState
from mmt_scheduler.pool.offer import Offer
from mmt_scheduler.pool.planner import Planner, Price
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study


class Bid(NamedTuple):
    planner: Planner
    price: Price | None  # None when nobody will ask for it


class Market:
    def __init__(self, state: PoolState, policy: Policy, rng: np.random.Generator) -> None:
        self._state, self._policy, self._rng = state, policy, rng

    @property
    def wants_prices(self) -> bool:
        return len(self._state.studies) > 1 and getattr(self._policy, "uses_gain", True)

    def held_back(self, study: Study, now: float | None) -> str | None:
        """The cap that keeps an active tenant from another worker."""
        tenant, usage = study.tenant, study.usage
        if tenant.max_workers is not None and len(usage.runs) >= tenant.max_workers:
            return f"at its limit of {tenant.max_workers} workers"
        if tenant.budget is not None and usage.runs and usage.seconds + usage.outstanding(now) >= tenant.budget:
            return "its running trials will use up its budget"
        return None

    def choose(self, bids: dict[str, Bid], now: float | None) -> tuple[str, Decision]:
        state = self._state
        offers, owed, pool_seconds = [], [], state.seconds
        outstanding = {name: study.usage.outstanding(now) for name, study in state.studies.items() if study.usage.runs}
        pool_seconds += sum(outstanding.values())
        for name, (planner, price) in bids.items():
            study = planner.study
            usage, ahead = study.usage, outstanding.get(name, 0.0)
            served = usage.head_start + (usage.seconds + ahead) / study.tenant.weight
            gain, seconds = (0.0, 1.0) if price is None else (planner.scaled_gain(price), price.seconds)
            offers.append(Offer(name, gain, seconds, served, usage.last_turn))
            share = state.guaranteed_share(study)
            if share and study.state is TenantState.ACTIVE:
                in_hand = ahead + sum(run.seconds for run in usage.runs.values())
                if usage.owed_from + in_hand / share <= pool_seconds:
                    owed.append((usage.owed_from + in_hand / share, usage.last_turn, len(offers) - 1))
        if owed:
            winner = offers[min(owed)[2]]
            reason = "its first turn" if winner.last_turn < 0 else "its guaranteed share"
        else:
            winner = self._policy.choose(offers, self._rng)
            reason = "the policy's choice" if len(offers) > 1 else "the only offer"
        planner, price = bids[winner.tenant]
        if price is None:
            return winner.tenant, Decision(reason)
        second = max((offer for offer in offers if offer.tenant != winner.tenant), key=lambda o: o.rate, default=None)
        raw_gain = price.gain if price.unit_known else None
        return winner.tenant, Decision(
            reason, raw_gain, winner.seconds, winner.rate, second and second.tenant, second and second.rate
        )
