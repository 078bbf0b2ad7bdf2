"""Who gets a worker: the tenants' offers, their caps and guarantees, and the policy's choice."""

import math
from typing import NamedTuple

import numpy as np

from mmt_scheduler.checks import require
from mmt_scheduler.pool.events import Decision, Worker
from mmt_scheduler.pool.offer import Offer, Offers
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study


class Bid(NamedTuple):
    """A tenant's next step, priced unless nobody will ask."""

    gain: float = 0.0  # weighted and scaled
    seconds: float = 1.0
    raw_gain: float | None = None  # in the tenant's metric
    is_priced: bool = False
    would_wait: bool = False  # it would rather leave the worker idle


class _Row(NamedTuple):
    """One tenant's standing, as numbers that hold until its study changes."""

    bidding: float  # 0 for no, 1 if it need not be held back, 2 for yes
    gain: float
    seconds: float
    last_turn: float
    weight: float
    min_share: float
    head_start: float
    used: float
    budget_left: float  # infinite unless running trials could use it up
    owed_from: float
    in_runs: float  # seconds charged to its running trials
    still_expected: float  # and those that they should yet take
    timed_runs: float
    last_heard: float  # summed over those
    own_workers: float
    account: float  # its member's number
    running: float  # trials, besides the one that it bids for
    is_unproven: float  # It has a run, and no result yet to show that its runs end.


class Allocator:
    """Holds a row for each tenant, so that a decision costs little more for a thousand tenants than for ten."""

    def __init__(self, state: PoolState, policy: Policy, rng: np.random.Generator) -> None:
        self._state, self._policy, self._rng = state, policy, rng
        self._slots: dict[str, int] = {}
        self._names = np.empty(0, object)
        self._table = np.zeros((len(_Row._fields), 0))
        self._bids: dict[str, Bid | None] = {}

    @property
    def wants_prices(self) -> bool:
        return len(self._state.studies) > 1 and getattr(self._policy, "uses_gain", True)

    def post(self, study: Study, bid: Bid | None, *, keeps_worker: bool = False) -> None:
        """`keeps_worker` marks a bid for a trial that is running already, which no cap forbids."""
        tenant, usage, runs = study.tenant, study.usage, study.usage.runs.values()
        capped = tenant.max_workers is not None and len(runs) >= tenant.max_workers and not keeps_worker
        heard = [run.last_heard for run in runs if run.last_heard is not None]
        has_budget_at_stake = tenant.budget is not None and runs and not keeps_worker
        self._bids[tenant.name] = bid
        slot = self._slot(tenant.name)
        self._table[:, slot] = _Row(
            bidding=0 if bid is None else 1 if capped or bid.would_wait else 2,
            gain=0.0 if bid is None else bid.gain,
            seconds=1.0 if bid is None else bid.seconds,
            last_turn=usage.last_turn,
            weight=tenant.weight,
            min_share=tenant.min_share,
            head_start=usage.head_start,
            used=usage.seconds,
            budget_left=(tenant.budget or 0.0) - usage.seconds if has_budget_at_stake else math.inf,
            owed_from=usage.owed_from,
            in_runs=sum(run.seconds for run in runs),
            still_expected=sum(max(run.expected_seconds - run.seconds, 0.0) for run in runs),
            timed_runs=len(heard),
            last_heard=sum(heard),
            own_workers=tenant.own_workers,
            account=0 if study.member is None else study.member.number,
            running=len(runs) - keeps_worker,
            is_unproven=len(runs) > keeps_worker and study.ledger.best is None and not tenant.min_share,
        )

    def has_rivals(self, name: str, worker: Worker | None = None) -> bool:
        bidding = (self._table[0, : len(self._slots)] == 2) & self._served_by(worker)
        return bool(bidding.sum() > (name in self._slots and bidding[self._slots[name]]))

    def choose(
        self, now: float | None, *, exceed_caps: bool = False, worker: Worker | None = None
    ) -> tuple[str, Decision] | None:
        """`worker` is a user's own, or None for one of the backend's."""
        state, group = self._state, self._state.groups[worker is not None]
        column = dict(zip(_Row._fields, self._table[:, : len(self._slots)], strict=True))
        # What running trials should take, or have taken without a report, counts as used already.
        silence = 0.0 if now is None else column["timed_runs"] * now - column["last_heard"]
        ahead = np.maximum(column["still_expected"], silence)
        within_caps = (column["bidding"] == 2) & (ahead < column["budget_left"])
        slots = np.flatnonzero((column["bidding"] > 0 if exceed_caps else within_caps) & self._served_by(worker))

        floors = state.floor / max(group.active_weight, 1e-300) * column["weight"]
        share = np.maximum(column["min_share"], floors)[slots]
        in_hand = (ahead + column["in_runs"])[slots]
        due = column["owed_from"][slots] + np.divide(in_hand, share, out=np.full(len(slots), np.inf), where=share > 0)
        is_owed = due <= group.seconds + ahead[column["own_workers"] == (worker is not None)].sum()
        is_contested = False
        if state.members:
            accounts = column["account"][slots]
            turn, is_contested = self._members_turn(accounts, column, ahead, worker is not None)
            kept = (accounts == turn) | (is_owed & (accounts == 0))
            slots, due, is_owed = slots[kept], due[kept], is_owed[kept]
        if not len(slots):
            return None
        # Code that hangs must not get the last worker of another tenant, unless turns are all that counts.
        if not column["running"][slots].all() and not getattr(self._policy, "counts_only_turns", False):
            kept = column["is_unproven"][slots] == 0
            slots, due, is_owed = slots[kept], due[kept], is_owed[kept]
        served = column["head_start"] + (column["used"] + ahead) / column["weight"]
        columns = (self._names, column["gain"], column["seconds"], served, column["last_turn"])
        offers = Offers(*(values[slots] for values in columns))

        if is_owed.any():
            winner = offers[int(np.where(due == due.min(), offers.last_turn, np.inf).argmin())]
            reason = "its first turn" if winner.last_turn < 0 else "its guaranteed share"
        else:
            winner = self._policy.choose(offers, self._rng)
            is_offered = isinstance(winner, Offer) and self._bids.get(winner.tenant) is not None
            require(is_offered, "policy.choose()", winner, "it must be one of the offers")
            reason = getattr(self._policy, "reason", f"the best offer by {type(self._policy).__name__}")
            reason = reason if len(offers) > 1 else "the only offer"
        if is_contested and (state.studies[winner.tenant].member is not None or not is_owed.any()):
            reason = "its owner's fair share of worker time"
        return winner.tenant, self._decision(reason, winner, offers, slots != self._slots[winner.tenant])

    def _members_turn(
        self, bidders: np.ndarray, column: dict[str, np.ndarray], ahead: np.ndarray, own_workers: bool
    ) -> tuple[int, bool]:
        """The number of the least served account that has room, or -1; and whether another had room too."""
        accounts, numbers = self._state.groups[own_workers].accounts, column["account"].astype(int)
        in_group = column["own_workers"] == own_workers
        seconds, running = (np.bincount(numbers, values * in_group) for values in (ahead, column["running"]))
        ranks = []
        for number in np.unique(bidders).astype(int).tolist():
            account = accounts[number]
            if own_workers or account.member is None or account.member.has_room(running[number], seconds[number]):
                ranks.append((account.served + seconds[number] / account.weight, running[number], number))
        return min(ranks, default=(-1,))[-1], len(ranks) > 1

    def _served_by(self, worker: Worker | None) -> np.ndarray:
        served = self._table[_Row._fields.index("own_workers"), : len(self._slots)] == (worker is not None)
        if worker is not None and (tenant := worker[0]) is not None:
            served &= np.arange(len(served)) == self._slots.get(tenant, -1)
        return served

    def _decision(self, reason: str, winner: Offer, offers: Offers, others: np.ndarray) -> Decision:
        bid = self._bids[winner.tenant]
        if bid is None or not bid.is_priced:
            return Decision(reason)
        if not others.any():
            return Decision(reason, bid.raw_gain, winner.seconds, winner.rate)
        second = offers[int(np.where(others, offers.gain / offers.seconds, -1.0).argmax())]
        return Decision(reason, bid.raw_gain, winner.seconds, winner.rate, second.tenant, second.rate)

    def _slot(self, name: str) -> int:
        if name not in self._slots:
            slot = self._slots[name] = len(self._slots)
            if slot == len(self._names):
                self._names = np.concatenate([self._names, np.empty(slot + 8, object)])
                self._table = np.pad(self._table, ((0, 0), (0, slot + 8)))
            self._names[slot] = name
        return self._slots[name]
