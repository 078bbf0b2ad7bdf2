"""What a tenant would do with a free worker, as a policy sees it."""

from typing import NamedTuple


class Offer(NamedTuple):
    tenant: str
    gain: float  # expected improvement, times the tenant's weight, over its scale
    seconds: float  # worker seconds that the gain takes, start-up included
    served: float  # worker seconds so far, running trials included, over the weight; a late joiner starts level
    last_turn: int  # the number of the tenant's latest run among all of the pool's; -1 before its first

    @property
    def rate(self) -> float:
        return self.gain / self.seconds
