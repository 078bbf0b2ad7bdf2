"""The people who share a pool, and what each may take of it.

Members share workers by weight and by nothing else. Their own code reports the results that a forecast rests on, and
ten young searches always promise more than one, so a policy chooses only among one member's tenants.
"""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mmt_scheduler.checks import check_count, check_flag, check_number, nearest_hint, refusal, require
from mmt_scheduler.pool.usage import Usage

MAX_MEMBERS = 1_000
# The ceilings on each of a member's tenants, with what one takes that does not say. None stands for no end.
TENANT_CEILINGS = {"max_trials": None, "timeout": None, "memory": None, "gpus": 1, "cpus": 1}

_NAME = re.compile(r"[^\W_][\w.@+-]{0,63}")


@dataclass(frozen=True, kw_only=True)
class MemberSettings:
    weight: float = 1
    hold: bool = False
    max_workers: int | None = None  # of all its tenants together, like the budget
    budget: float | None = None
    max_trials: int | None = None
    timeout: float | None = None
    memory: float | None = None
    gpus: int | None = None
    cpus: float | None = None

    def __post_init__(self) -> None:
        check_number("weight", self.weight, at_least=1e-6, at_most=1e6)
        check_flag("hold", self.hold)
        for name in ("budget", "timeout", "memory", "cpus"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        for name, least in (("max_workers", 1), ("max_trials", 1), ("gpus", 0)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), at_least=least)

    def changed(self, changes: Mapping[str, Any]) -> "MemberSettings":
        for key in changes.keys() - vars(self).keys():
            hint = nearest_hint(key, vars(self)) or f"; the keys are {', '.join(vars(self))}"
            raise refusal(key, changes[key], f"a member has no such key{hint}")
        return dataclasses.replace(self, **changes)

    @property
    def ceilings(self) -> dict[str, float]:
        return {key: ceiling for key in TENANT_CEILINGS if (ceiling := getattr(self, key)) is not None}

    def lowered(self, tenant: object) -> dict[str, float]:
        """The changes that bring a tenant within the ceilings."""
        changes = {}
        for key, ceiling in self.ceilings.items():
            if (value := getattr(tenant, key)) is None:
                changes[key] = min(ceiling, TENANT_CEILINGS[key] or ceiling)
            elif value > ceiling:
                changes[key] = ceiling
        return changes


class Member:
    def __init__(self, name: str, number: int) -> None:
        self.name, self.number = name, number  # from 1; 0 stands for the operator
        self.settings = MemberSettings()
        self.tenants: list[str] = []
        self.usage = Usage()  # of the backend's workers; a member's own cost the pool nothing

    def is_spent(self, now: float | None = None) -> bool:
        budget = self.settings.budget
        return budget is not None and self.usage.seconds + self.usage.unreported(now) >= budget

    def has_room(self, running: float, seconds_ahead: float) -> bool:
        """For one more run beside those that are running, and should yet take that long."""
        most, budget = self.settings.max_workers, self.settings.budget
        return (most is None or running < most) and (budget is None or self.usage.seconds + seconds_ahead < budget)


@dataclass(slots=True)
class Account:
    """What a member has had of one group of workers. The operator's tenants have one together."""

    member: Member | None
    served: float = 0.0  # worker seconds over weight
    active: int = 0  # tenants
    active_weight: float = 0.0  # theirs

    @property
    def weight(self) -> float:
        if self.member is not None:
            return self.member.settings.weight
        return max(self.active_weight, 1e-9) if self.active else 1.0


def check_member_name(name: Any) -> None:
    rule = "it must be a letter or digit and then up to 63 of those, or of _ . @ + -"
    require(isinstance(name, str) and bool(_NAME.fullmatch(name)), "member", name, rule)
