"""A pool by its directory or by its server's URL. Both kinds have the same methods, and give the same rows."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mmt_scheduler.cli.pools.local import LocalPool
    from mmt_scheduler.cli.pools.served import ServedPool


def is_url(place: str) -> bool:
    return place.lower().startswith(("http://", "https://"))


def open_pool(place: str) -> "LocalPool | ServedPool":
    if is_url(place):
        from mmt_scheduler.cli.pools.served import ServedPool

        return ServedPool(place)
    from mmt_scheduler.cli.pools.local import LocalPool

    return LocalPool(Path(place))
