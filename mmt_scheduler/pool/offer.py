"""What tenants would do with a free worker, as a policy sees it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmt_scheduler.arrays import Array


class Offer(NamedTuple):
    tenant: str
    gain: float  # expected improvement, times the tenant's weight, over its scale
    seconds: float  # worker seconds that the gain takes, start-up included
    served: float  # worker seconds so far, running trials included, over the weight; a late joiner starts level
    last_turn: int  # the number of the tenant's latest run among all of the pool's; -1 before its first

    @property
    def rate(self) -> float:
        return self.gain / self.seconds


class Offers(Sequence[Offer]):
    """Offers held by column, so that choosing among a thousand takes no loop."""

    def __init__(self, tenant: Any, gain: Array, seconds: Array, served: Array, last_turn: Array) -> None:
        self.tenant, self.gain, self.seconds, self.served, self.last_turn = tenant, gain, seconds, served, last_turn

    @classmethod
    def of(cls, offers: Sequence[Offer]) -> "Offers":
        return offers if isinstance(offers, Offers) else cls(*map(np.array, zip(*offers, strict=True)))

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        numbers = float(self.gain[index]), float(self.seconds[index]), float(self.served[index])
        return Offer(str(self.tenant[index]), *numbers, int(self.last_turn[index]))
