"""Who changes a pool, and the note that is kept of it."""

from typing import Any, Literal, NamedTuple


class Actor(NamedTuple):
    role: Literal["operator", "member", "tenant", "monitor"] = "operator"
    name: str = ""  # the member's or the tenant's
    via: str = "program"

    @property
    def is_operator(self) -> bool:
        return self.role == "operator"

    def __str__(self) -> str:
        return f"{self.role} {self.name}".rstrip()


class Change(NamedTuple):
    actor: Actor
    action: str
    tenant: str | None
    member: str | None  # whom it concerns
    details: dict[str, Any]


class Forbidden(ValueError):
    """The operator has ruled it out."""
