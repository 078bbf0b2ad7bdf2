"""The one change of a space that keeps a tenant's results meaningful."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.pool.description import same
from mmt_scheduler.pool.study import Study
from mmt_scheduler.space import Space
from mmt_scheduler.space.notation import describe_space

PROBES = 101
ADVICE = "a space can only be widened; for any other change, use a new name or a new directory"


def check_widening(study: Study, new: Space) -> None:
    old, described = study.tenant.space, describe_space(new.config_space)
    names = list(old.config_space)
    require(
        set(names) == set(described), "config_space", list(described), f"it must have the entries {names}: {ADVICE}"
    )
    for name in names:
        tried = (trial.config[name] for trial in study.ledger.trials.values() if name in trial.config)
        for value in (*_values(old, name), *tried):
            if not (
                new.dimensions[name].contains(value) if name in new.dimensions else _is(new.constants[name], value)
            ):
                raise refusal(f"config_space.{name}", described[name], f"it leaves out {value!r}, and {ADVICE}")


def _values(space: Space, name: str) -> Iterator[Any]:
    """All of a short list, and of a range its ends and points between them."""
    if name in space.constants:
        yield space.constants[name]
    elif (dimension := space.dimensions[name]).size <= PROBES or dimension.width > 1:
        yield from map(dimension.nth, range(int(dimension.size)))
    else:
        yield from map(dimension.decode, np.linspace(0.0, 1.0, PROBES)[:, None])


def _is(first: Any, second: Any) -> bool:
    return same(first, second) or str(first) == str(second)  # A path comes back from a journal as text.
