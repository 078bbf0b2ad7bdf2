"""All donors in a pool, and what has been made of them for each kind of tenant."""

from mmt_scheduler.gp.fitting import KernelFamily
from mmt_scheduler.models.commons import Commons
from mmt_scheduler.models.donors import Advice, Donor
from mmt_scheduler.models.finite import FiniteHistory
from mmt_scheduler.models.stack import Stack
from mmt_scheduler.models.yardstick import Yardstick
from mmt_scheduler.records import Ledger
from mmt_scheduler.space import Space


class Neighbourhood:
    def __init__(self) -> None:
        self.news = 0  # raised by the pool as results come in
        self._donors: dict[Ledger, Donor] = {}
        self._commons: dict[object, Commons] = {}
        self._finite: dict[object, FiniteHistory | None] = {}
        self._stacks: dict[object, Stack] = {}

    def add(self, donor: Donor) -> None:
        self._donors[donor.ledger] = donor
        for commons in self._commons.values():
            commons.consider(donor)
        if donor.is_past:
            self._finite, self._stacks = {}, {}

    def remove(self, ledger: Ledger) -> None:
        if self._donors.pop(ledger, None) is not None:
            for commons in self._commons.values():
                commons.forget(ledger)

    def advice(self, space: Space, family: KernelFamily, ledger: Ledger) -> Advice | None:
        kind = (space.signature, family.signature)
        if kind not in self._commons:
            self._commons[kind] = Commons(space, family)
            for donor in self._donors.values():
                self._commons[kind].consider(donor)
        return self._commons[kind].advice(ledger, self.news)

    def finite_history(self, space: Space, yardstick: Yardstick) -> FiniteHistory | None:
        kind = (space.signature, yardstick)
        if kind not in self._finite:
            self._finite[kind] = FiniteHistory.of(space, self._past(space, yardstick))
        return self._finite[kind]

    def stack(self, space: Space, family: KernelFamily, yardstick: Yardstick) -> Stack:
        kind = (space.signature, family.signature, yardstick)
        if kind not in self._stacks:
            self._stacks[kind] = Stack(space, family, self._past(space, yardstick))
        return self._stacks[kind]

    def _past(self, space: Space, yardstick: Yardstick) -> list[Donor]:
        """Past studies of the same metric, oldest first."""
        past = (donor for donor in self._donors.values() if donor.is_past and donor.yardstick is yardstick)
        return [donor for donor in past if space.resembles(donor.space)]
