"""The resource levels at which trials are compared."""

import itertools
from collections.abc import Iterable, Sequence

from mmt_scheduler.checks import check_number, is_number, require

MAX_LEVELS = 200


def resource_levels(
    max_resource: float,
    grace_period: float = 1,
    reduction_factor: float = 3,
    rung_increment: float | None = None,
    rung_levels: Sequence[float] | None = None,
) -> tuple[float, ...]:
    """Rungs in increasing order; the last is `max_resource`. Given levels beat an increment, which beats a factor."""
    check_number("max_resource", max_resource, above=0)
    check_number("grace_period", grace_period, above=0, at_most=max_resource)
    check_number("reduction_factor", reduction_factor, above=1)
    levels: Iterable[float]
    cause: tuple[str, object]
    if rung_levels is not None:
        listed = isinstance(rung_levels, Sequence) and all(map(is_number, rung_levels))
        increasing = listed and all(a < b for a, b in itertools.pairwise([0, *rung_levels]))
        rule = f"it must list increasing positive numbers, none above {max_resource}"
        require(increasing and all(level <= max_resource for level in rung_levels), "rung_levels", rung_levels, rule)
        levels, cause = rung_levels, ("rung_levels", rung_levels)
    elif rung_increment is not None:
        check_number("rung_increment", rung_increment, above=0)
        levels = (grace_period + step * rung_increment for step in itertools.count())
        cause = ("rung_increment", rung_increment)
    else:
        levels = (grace_period * reduction_factor**step for step in itertools.count())
        cause = ("reduction_factor", reduction_factor)
    below = list(itertools.islice(itertools.takewhile(lambda level: level < max_resource, levels), MAX_LEVELS))
    require(
        len(below) < MAX_LEVELS, cause[0], cause[1], f"it must give at most {MAX_LEVELS} rungs up to {max_resource}"
    )
    whole = rung_levels is None and not (grace_period % 1 or max_resource % 1 or (rung_increment or 0) % 1)
    rounded = {round(level, None if whole else 12) for level in below}
    return (*sorted(level for level in rounded if level < max_resource), max_resource)
