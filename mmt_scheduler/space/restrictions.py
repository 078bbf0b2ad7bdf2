"""Which hyperparameters exist in a configuration, and which configurations are allowed."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mmt_scheduler.checks import nearest_hint, refusal, require
from mmt_scheduler.space.expressions import Columns, Expression

MAX_CONSTRAINTS = 100


class Restrictions:
    def __init__(
        self, names: Collection[str], conditions: Mapping[str, str] | None, constraints: Sequence[str] | None
    ) -> None:
        conditions, constraints = conditions or {}, constraints or []
        require(isinstance(conditions, Mapping), "conditions", conditions, "it must map names to expressions")
        listed = isinstance(constraints, list | tuple) and len(constraints) <= MAX_CONSTRAINTS
        require(listed, "constraints", constraints, f"it must be a list of at most {MAX_CONSTRAINTS} expressions")
        for name, text in conditions.items():
            rule = f"the space has no such hyperparameter{nearest_hint(name, names)}"
            require(name in names, f"conditions[{name!r}]", text, rule)
        parsed = {name: Expression(f"conditions[{name!r}]", text, names) for name, text in conditions.items()}
        try:
            order = list(graphlib.TopologicalSorter({name: parsed[name].names for name in parsed}).static_order())
        except graphlib.CycleError as error:
            raise refusal("conditions", conditions, f"they go in a circle: {' -> '.join(error.args[1])}") from None
        self.conditions = {name: parsed[name] for name in order if name in parsed}
        self.constraints = [Expression(f"constraints[{i}]", text, names) for i, text in enumerate(constraints)]
        expressions = [*self.conditions.values(), *self.constraints]
        self.names = list(dict.fromkeys(name for expression in expressions for name in expression.names))

    def active(self, values: Columns, count: int) -> dict[str, Any]:
        """For each hyperparameter that is named or conditional, the rows in which it exists."""
        active = dict.fromkeys(self.names, np.ones(count, bool))
        for name, condition in self.conditions.items():
            active[name] = np.broadcast_to(condition.holds(values, active, if_inactive=False), count)
        return active

    def satisfied(self, values: Columns, count: int) -> Any:
        """A row for each constraint. One about a hyperparameter that does not exist holds."""
        active = self.active(values, count)
        rows = [np.broadcast_to(rule.holds(values, active, if_inactive=True), count) for rule in self.constraints]
        return np.array(rows, dtype=bool).reshape(len(rows), count)
