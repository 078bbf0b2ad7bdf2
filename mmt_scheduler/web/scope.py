"""The part of a pool that a token reaches, and what its holder may change there."""

from typing import NamedTuple

from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study

# These buy the workers' or the controller's time, or say how much of it is billed.
SHARE_KEYS = frozenset(("weight", "scale", "min_share", "cost_attr", "decision_seconds"))
# These say what a tenant's trials run and take. A member sets them within the operator's ceilings.
RESOURCE_KEYS = frozenset(("max_workers", "budget", "gpus", "cpus", "memory", "memory_attr"))


class Scope(NamedTuple):
    """With neither name it is the operator's."""

    tenant: str | None = None
    member: str | None = None

    @property
    def is_operator(self) -> bool:
        return self.tenant is None and self.member is None

    @property
    def locked_keys(self) -> frozenset[str]:
        """Of a tenant that has joined."""
        if self.is_operator:
            return frozenset()
        return SHARE_KEYS | {"entry_point"} | (RESOURCE_KEYS if self.member is None else frozenset())

    def reaches(self, study: Study) -> bool:
        if self.member is not None:
            return study.member is not None and study.member.name == self.member
        return self.tenant in (None, study.tenant.name)

    def studies(self, state: PoolState) -> list[Study]:
        return list(filter(self.reaches, state.studies.values()))

    def reason(self, reason: str) -> str:
        """Only the operator can open a path on the server."""
        return reason if self.is_operator else reason.partition("; see ")[0]


EVERYTHING = Scope()
