"""What requests may say. A tenant's key that is not listed here, such as `backend_options`, cannot be sent."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mmt_scheduler.pool.tenant import Mode
from mmt_scheduler.records.goals import MAX_LIMITS, MAX_OBJECTIVES

MAX_POINTS = 1_000
MAX_TENANTS = 100

Name = Annotated[str, Field(min_length=1, max_length=100)]
Method = str | dict[str, Any]
Number = int | float  # so that a whole number of epochs reaches a script as one
Resource = Annotated[float, Field(ge=0, le=1e15)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class MemberChanges(Body):
    """What is left out stays as it is, and null lifts a limit."""

    weight: Number = 1
    hold: bool = False
    max_workers: int | None = None
    budget: Number | None = None
    max_trials: int | None = None
    timeout: Number | None = None
    memory: Number | None = None
    gpus: int | None = None
    cpus: Number | None = None


class TenantSettings(Body):
    weight: Number | None = None
    scale: Number | None = None
    min_share: Number | None = None
    max_workers: int | None = None
    budget: Number | None = None
    entry_point: Name | None = Field(None, description="A name from the pool file's entry_points; never a path")
    gpus: int | None = None
    cpus: Number | None = None
    memory: Number | None = None
    memory_attr: Name | None = None
    cost_attr: Name | None = None
    decision_seconds: Number = 30
    max_trials: int | None = None
    target: Number | None = None
    limits: Annotated[list[str], Field(max_length=MAX_LIMITS)] | None = Field(None, examples=[["latency <= 20"]])
    reference: dict[str, Number] | list[Number | None] | None = Field(
        None, description="Each metric's worst useful value"
    )
    tolerance: Number | None = None
    timeout: Number | None = None
    overrun: Number | None = None
    on_overrun: Literal["stop", "requeue"] = "stop"
    points_to_evaluate: Annotated[list[dict[str, Any]], Field(max_length=MAX_POINTS)] | None = None
    beliefs: dict[str, Any] | None = None
    searcher: Method = "ei"
    rule: Method = "adaptive"
    model: dict[str, Any] = {}
    learns_from_others: bool = True
    teaches_others: bool = True


class TenantChanges(TenantSettings):
    """What is left out stays as it is, and null lifts a limit."""

    config_space: dict[str, Any] = Field({}, description="The whole space, as wide as before or wider")


class NewTenant(TenantSettings):
    """A pool file's tenant table. Without an `entry_point` the tenant brings its own workers."""

    name: Name
    config_space: dict[str, Any] = Field(examples=[{"x": {"uniform": [0, 1]}}])
    metric: Name | Annotated[list[Name], Field(max_length=MAX_OBJECTIVES)]
    mode: Mode | Annotated[list[Mode], Field(max_length=MAX_OBJECTIVES)] = "min"
    conditions: dict[str, str] | None = None
    constraints: Annotated[list[str], Field(max_length=200)] | None = None
    resource_attr: Name | None = None
    max_resource: Number | None = None
    max_resource_attr: Name | None = None
    grace_period: Number = 1
    reduction_factor: Number = 3
    rung_increment: Number | None = None
    rung_levels: list[Number] | None = None


class TokenRequest(Body):
    metrics: bool = Field(False, description="One that reads /metrics alone, in place of the operator's")


class QueuedConfig(Body):
    config: dict[str, Any]
    again: bool = Field(False, description="Queue it even if it has been tried")


class Correction(Body):
    value: float
    resource: Resource | None = Field(None, description="By default that of the trial's best result")


class WorkRequest(Body):
    worker: Name = Field(description="A handle. It gets the same lease until that ends.")
    tenant: Name | None = Field(None, description="By default the token's; for the operator, the policy's choice")


class NewMeasurement(Body):
    value: float | None = Field(description="Of the tenant's first metric; null for one that is not finite")
    resource: Resource | None = Field(None, description="Given exactly if the tenant has a resource_attr")
    reported: dict[Name, float | None] = Field({}, max_length=100, description="Other numbers, by name")


class Completion(Body):
    measurement: NewMeasurement | None = Field(None, description="A last one, taken in the same step")


class Rejection(Body):
    reason: str = Field("marked infeasible", min_length=1, max_length=1_000)
