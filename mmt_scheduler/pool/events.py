"""Everything that can happen to a pool. Its state is these, applied in order; models are caches.

Times are in the clock that reports carry, and None where there is none.
"""

from enum import StrEnum
from typing import Any, NamedTuple

from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import TrialState
from mmt_scheduler.space import Config

# A worker that a user runs: the one tenant it serves, or None for whichever the policy picks, and its handle.
Worker = tuple[str | None, str]


class TenantState(StrEnum):
    ACTIVE = "active"
    PAUSED = "paused"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


class Decision(NamedTuple):
    """Why a tenant got a worker. The numbers are None under a policy that does not ask for them."""

    reason: str
    gain: float | None = None  # in the tenant's metric
    seconds: float | None = None  # to realise that gain
    rate: float | None = None  # weighted and scaled, as the policy saw it
    runner_up: str | None = None
    runner_up_rate: float | None = None


class MemberChanged(NamedTuple):
    """The first of these for a name adds the member."""

    name: str
    changes: dict[str, Any]


class PoolHeld(NamedTuple):
    reason: str  # why no run can start; empty once one can


class TenantAdded(NamedTuple):
    tenant: Tenant
    member: str | None = None  # its owner, unless that is the operator


class TenantChanged(NamedTuple):
    name: str
    changes: dict[str, Any]
    declared: bool = False  # by the program or pool file that lists the tenant, not by a live change
    sets_ceilings: bool = True  # as the operator's changes do


class EnvironmentChanged(NamedTuple):
    name: str
    is_ready: bool


class TenantMoved(NamedTuple):
    name: str
    state: TenantState
    reason: str
    holds: bool = False  # so that only the operator can make it active again


class FailuresForgiven(NamedTuple):
    """The trials whose failures halted the tenant no longer count, for its `max_trials` or for its search."""

    name: str


class SearchExhausted(NamedTuple):
    name: str


class ConfigQueued(NamedTuple):
    name: str
    config: Config


class RunStarted(NamedTuple):
    name: str
    trial_id: int
    config: Config | None  # None when the trial exists already
    bracket: int
    until: int  # a rung
    expected_seconds: float
    decision: Decision
    time: float | None
    worker: Worker | None = None  # None for one of the backend's


class TrialLabelled(NamedTuple):
    """The backend knows the trial under another id than the pool does."""

    trial_id: int
    label: int


class TrialLocated(NamedTuple):
    """Its files are elsewhere than in the run's directory."""

    trial_id: int
    folder: str


class Reported(NamedTuple):
    trial_id: int
    resource: float
    value: float
    seconds: float  # of training since the run's last report
    startup: float | None  # measured with a run's first report
    time: float | None
    others: dict[str, float] | None = None  # the report's other numbers


class OthersReported(NamedTuple):
    """A report without a result."""

    trial_id: int
    resource: float | None
    others: dict[str, float]


class RungReached(NamedTuple):
    """The run ended by itself just short of the rung that it was told to run to. Its last value counts there."""

    trial_id: int
    resource: float


class RunEnded(NamedTuple):
    trial_id: int
    state: TrialState
    reason: str
    seconds: float  # since its last report
    time: float | None
    lost: bool = False  # its worker vanished


class ResultEdited(NamedTuple):
    trial_id: int
    resource: float | None  # None for all
    value: float | None  # None to delete


class TrialRejected(NamedTuple):
    """Somebody has marked the trial as infeasible."""

    trial_id: int
    reason: str = "marked infeasible"


Event = (
    MemberChanged
    | PoolHeld
    | TenantAdded
    | TenantChanged
    | EnvironmentChanged
    | TenantMoved
    | FailuresForgiven
    | SearchExhausted
    | ConfigQueued
    | RunStarted
    | TrialLabelled
    | TrialLocated
    | Reported
    | OthersReported
    | RungReached
    | RunEnded
    | ResultEdited
    | TrialRejected
)
