"""One tuning job, as its owner describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

from mmt_scheduler.checks import check_choice, check_count, check_flag, check_number, check_text, refusal, require
from mmt_scheduler.launch.plan import FINISH_SECONDS
from mmt_scheduler.launch.program import EntryPoint, FilePath, Program
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool.methods import check_weighs_trade_offs, method_from
from mmt_scheduler.records.goals import Goals
from mmt_scheduler.records.levels import resource_levels
from mmt_scheduler.rules import Rule
from mmt_scheduler.search import Searcher
from mmt_scheduler.space import Config, Space

MAX_NAME_LENGTH = 100

Mode = Literal["min", "max"]


class Methods(NamedTuple):
    searcher: Searcher
    rule: Rule
    model: GaussianProcess


@dataclass(frozen=True, eq=False)
class Tenant:
    """A search space, the metric to optimise over it, and the tenant's claims on the pool.

    The API page describes each argument.
    """

    name: str
    config_space: Mapping[str, Any]
    _: KW_ONLY
    metric: str | Sequence[str]
    mode: Mode | Sequence[Mode] = "min"
    reference: Mapping[str, float] | Sequence[float | None] | None = None
    limits: Sequence[str] | None = None
    conditions: Mapping[str, str] | None = None
    constraints: Sequence[str] | None = None

    resource_attr: str | None = None
    max_resource: float | None = None
    max_resource_attr: str | None = None
    grace_period: float = 1
    reduction_factor: float = 3
    rung_increment: float | None = None
    rung_levels: Sequence[float] | None = None

    weight: float = 1
    scale: float | None = None
    min_share: float = 0
    max_workers: int | None = None
    max_trials: int | None = None
    budget: float | None = None
    target: float | None = None
    tolerance: float | None = None
    timeout: float | None = None
    overrun: float | None = None
    on_overrun: Literal["stop", "requeue"] = "stop"

    entry_point: EntryPoint | None = None
    command: Sequence[str] | None = None
    cwd: FilePath | None = None
    env: Mapping[str, str] | None = None
    python: FilePath | None = None
    report_pattern: str | None = None
    warm: bool = True
    finish_seconds: float = FINISH_SECONDS
    own_workers: bool = False
    gpus: int | None = None
    cpus: float | None = None
    memory: float | None = None
    memory_attr: str | None = None
    backend_options: Mapping[str, Any] | None = None
    cost_attr: str | None = None
    points_to_evaluate: Sequence[Mapping[str, Any]] | None = None
    beliefs: Mapping[str, Any] | None = None
    searcher: Searcher | str | Mapping[str, Any] = "ei"
    rule: Rule | str | Mapping[str, Any] = "adaptive"
    model: GaussianProcess | Mapping[str, Any] = field(default_factory=GaussianProcess)
    decision_seconds: float = 30.0
    learns_from_others: bool = True
    teaches_others: bool = True

    def __post_init__(self) -> None:
        check_text("name", self.name)
        plain = len(self.name) <= MAX_NAME_LENGTH and self.name.isprintable()
        require(plain, "name", self.name, f"it must be at most {MAX_NAME_LENGTH} printable characters")
        try:
            self._check_script()
            self._check_claims()
            _ = self.levels, self.first_configs, self.believed_values, self.methods  # computing them checks them
            self._check_trade_offs()
            if hasattr(self.methods.searcher, "check"):
                self.methods.searcher.check(self.space)
        except ValueError as error:
            raise ValueError(f"Tenant {self.name!r}: {error}") from None

    @cached_property
    def space(self) -> Space:
        return Space(self.config_space, self.conditions, self.constraints)

    @cached_property
    def levels(self) -> tuple[float, ...] | None:
        """The rungs; None for a tenant with one result a trial."""
        if self.resource_attr is None:
            for name in ("max_resource", "max_resource_attr", "rung_increment", "rung_levels"):
                require(getattr(self, name) is None, name, getattr(self, name), "it needs a resource_attr")
            for name, default in (("grace_period", 1), ("reduction_factor", 3)):
                require(getattr(self, name) == default, name, getattr(self, name), "it needs a resource_attr")
            return None
        top = self.max_resource
        if top is None and self.max_resource_attr is not None:
            top = self.space.constants.get(self.max_resource_attr)
        rule = "a resource_attr needs it, or a constant in config_space under max_resource_attr"
        require(top is not None, "max_resource", top, rule)
        assert top is not None
        return resource_levels(top, self.grace_period, self.reduction_factor, self.rung_increment, self.rung_levels)

    @cached_property
    def first_configs(self) -> list[Config]:
        points = [] if self.points_to_evaluate is None else self.points_to_evaluate
        require(isinstance(points, Sequence), "points_to_evaluate", points, "it must be a list of dicts")
        return [self.space.complete(point, f"points_to_evaluate[{i}]") for i, point in enumerate(points)]

    @cached_property
    def believed_values(self) -> Config:
        beliefs = {} if self.beliefs is None else self.beliefs
        require(isinstance(beliefs, Mapping), "beliefs", beliefs, "it must map hyperparameters to good values")
        values = {name: self.space.checked(f"beliefs[{name!r}]", name, value) for name, value in beliefs.items()}
        return {name: value for name, value in values.items() if name in self.space.dimensions}

    @cached_property
    def methods(self) -> Methods:
        return Methods(*(method_from(role, getattr(self, role)) for role in Methods._fields))

    @cached_property
    def program(self) -> Program:
        return Program(**{setting.name: getattr(self, setting.name) for setting in fields(Program)})

    @cached_property
    def goals(self) -> Goals:
        return Goals(self.metric, self.mode, self.reference, self.limits)

    @cached_property
    def first_metric(self) -> str:
        """The one whose reports make the learning curve, and that `best` goes by."""
        return self.goals.objectives[0]

    @cached_property
    def sign(self) -> int:
        """Turns the first metric into a loss, and back."""
        return self.goals.signs[0]

    def _check_script(self) -> None:
        reported = self.goals.reported
        for name in ("resource_attr", "max_resource_attr", "cost_attr", "memory_attr"):
            if getattr(self, name) is not None:
                check_text(name, getattr(self, name))
        rule = f"it must differ from {self.goals.argument_of(self.resource_attr or '')}"
        require(self.resource_attr not in reported, "resource_attr", self.resource_attr, rule)
        tuned = self.max_resource_attr in self.space.dimensions
        require(not tuned, "max_resource_attr", self.max_resource_attr, "it must not name a hyperparameter")
        is_table = isinstance(self.backend_options, Mapping | None)
        require(is_table, "backend_options", self.backend_options, "it must be a dict")
        names = {*self.config_space, *filter(None, [self.max_resource_attr])}
        self.program.check(names, [*reported, *filter(None, [self.resource_attr])])
        check_flag("own_workers", self.own_workers)
        for name in ("entry_point", "command") if self.own_workers else ():
            value = getattr(self, name)
            require(value is None, name, value, "a tenant with own_workers runs no script here")

    def _check_trade_offs(self) -> None:
        if self.goals.is_plain:
            return
        check_weighs_trade_offs("searcher", self.methods.searcher)
        check_weighs_trade_offs("rule", self.methods.rule)
        for name in (name for name in self.goals.names[len(self.goals.objectives) :] if name in self.space.dimensions):
            raise refusal("limits", name, "they are for reported values; `constraints` restrict hyperparameters")
        for name in ("scale", "tolerance") if len(self.goals.objectives) > 1 else ():
            value = getattr(self, name)
            require(value is None, name, value, "it is in one metric's unit, and this tenant has several")

    def _check_claims(self) -> None:
        check_number("decision_seconds", self.decision_seconds, above=0)
        check_number("weight", self.weight, above=0)
        check_number("min_share", self.min_share, at_least=0, at_most=1)
        for name in ("scale", "budget", "tolerance", "timeout", "cpus", "memory"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        for name in ("max_workers", "max_trials"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.gpus is not None:
            check_count("gpus", self.gpus, at_least=0)
        check_flag("learns_from_others", self.learns_from_others)
        check_flag("teaches_others", self.teaches_others)
        if self.overrun is not None:
            check_number("overrun", self.overrun, at_least=1)
        check_choice("on_overrun", self.on_overrun, ("stop", "requeue"))
        has_limit = self.memory_attr is None or self.memory is not None
        require(has_limit, "memory_attr", self.memory_attr, "it needs `memory`, the limit in GB")
        if self.target is not None:
            check_number("target", self.target)
