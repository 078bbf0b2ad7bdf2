"""Policies: which tenant's offer gets the worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from mmt_scheduler.checks import check_number
from mmt_scheduler.pool.offer import Offer, Offers


@runtime_checkable
class Policy(Protocol):
    """Some attributes are optional. `uses_gain = False` spares the pool the forecasts, and `floor` is the part of its
    fair share that each tenant gets whatever the policy says. A third, `reason`, says in words what the winner has."""

    def choose(self, offers: Sequence[Offer], rng: np.random.Generator) -> Offer:
        """One of the offers. Caps and guarantees have been applied to them already."""


@dataclass(frozen=True, kw_only=True)
class EIRate:
    """The most expected improvement per second.

    `discount` sets the fairness: a rate is divided by a power of the worker time that its tenant has had, so 0 follows
    the prices alone and 10 comes near equal time. `floor` is the part of its fair share that every tenant is promised.
    """

    reason: ClassVar[str] = "the most expected gain per second, given the time each has had"
    discount: float = 1.0
    floor: float = 0.1

    def __post_init__(self) -> None:
        check_number("discount", self.discount, at_least=0, at_most=10)
        check_number("floor", self.floor, at_least=0, at_most=1)

    def choose(self, offers: Sequence[Offer], rng: np.random.Generator) -> Offer:
        offers = Offers.of(offers)
        use = 1 + offers.served / (offers.served.mean() or 1.0)
        return offers[int((offers.gain / offers.seconds / use**self.discount).argmax())]


class _TakingTurns:
    uses_gain: ClassVar[bool] = False
    floor: ClassVar[float] = 0.0


@dataclass(frozen=True)
class Fair(_TakingTurns):
    """The tenant with the least worker time for its weight."""

    reason: ClassVar[str] = "the least worker time for its weight"

    def choose(self, offers: Sequence[Offer], rng: np.random.Generator) -> Offer:
        offers = Offers.of(offers)
        return offers[int(np.where(offers.served == offers.served.min(), offers.last_turn, np.inf).argmin())]


@dataclass(frozen=True)
class RoundRobin(_TakingTurns):
    """The tenant whose last turn is longest ago."""

    reason: ClassVar[str] = "the longest wait"
    counts_only_turns: ClassVar[bool] = True

    def choose(self, offers: Sequence[Offer], rng: np.random.Generator) -> Offer:
        return offers[int(Offers.of(offers).last_turn.argmin())]


@dataclass(frozen=True)
class RandomTenant(_TakingTurns):
    """Any tenant, with equal odds."""

    reason: ClassVar[str] = "the luck of the draw"

    def choose(self, offers: Sequence[Offer], rng: np.random.Generator) -> Offer:
        return offers[int(rng.integers(len(offers)))]


POLICIES: dict[str, type[Policy]] = {"eirate": EIRate, "fair": Fair, "round_robin": RoundRobin, "random": RandomTenant}
