"""Learning curves looked up in a table."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from mmt_scheduler.backends.base import Config, Report
from mmt_scheduler.checks import require


class CurveTable:
    """A curve function backed by a table with a row per report.

    The columns that a configuration also names are the hyperparameters. The others make up the report.
    """

    def __init__(self, table: pd.DataFrame, *, resource_attr: str, seconds_attr: str) -> None:
        rule = f"it must be one of the columns of curves, {list(table.columns)}"
        require(seconds_attr in table, "seconds_attr", seconds_attr, rule)
        self._progress_columns = [name for name in (resource_attr, seconds_attr) if name in table]
        ordered = table.sort_values(self._progress_columns, kind="stable")
        self._columns: dict[str, list[object]] = ordered.to_dict("list")
        self._indexes: dict[tuple[str, ...], dict[Hashable, list[int]]] = {}

    def __call__(self, config: Config) -> list[Report]:
        names = tuple(name for name in self._columns if name in config and name not in self._progress_columns)
        rows = self._index(names).get(_key(config[name] for name in names))
        if rows is None:
            raise LookupError(f"the table with columns {list(self._columns)} has no rows for {config}")
        return [{name: column[row] for name, column in self._columns.items() if name not in names} for row in rows]

    def _index(self, names: tuple[str, ...]) -> dict[Hashable, list[int]]:
        if names not in self._indexes:
            rows = defaultdict(list)
            for row, values in enumerate(zip(*(self._columns[name] for name in names), strict=True)):
                rows[_key(values)].append(row)
            self._indexes[names] = dict(rows)
        return self._indexes[names]


def _key(values: Iterable[object]) -> Hashable:
    # Grid values come out of arithmetic, so 0.30000000000000004 has to find the row of 0.3.
    return tuple(float(f"{value:.12g}") if isinstance(value, float | np.floating) else value for value in values)
