"""Joining the sources of a history."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from mmt_scheduler.checks import require
from mmt_scheduler.history.sources import read_sheet
from mmt_scheduler.history.tidy import tidy
from mmt_scheduler.history.vocabulary import SECONDS, TENANT, TRIAL, Vocabulary
from mmt_scheduler.pool.tenant import Tenant

OneSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Mapping[str, Any]
HistorySource: TypeAlias = OneSource | Sequence[OneSource]


def read_history(
    source: HistorySource, tenants: Iterable[Tenant] | Mapping[str, Tenant], tenant_attr: str = "tenant"
) -> pd.DataFrame:
    """A row for each past result: `tenant`, `trial`, the other columns by name, and `seconds`.

    Names and values are spelt as `tenants` spell them. The page on history files describes the sources.
    """
    vocabulary = Vocabulary(tenants.values() if isinstance(tenants, Mapping) else tenants, tenant_attr)
    return joined(frame for _, frame in read_sources(source, vocabulary))


def read_sources(source: HistorySource, vocabulary: Vocabulary) -> list[tuple[str, pd.DataFrame]]:
    """Each one's name and results."""
    sources = source if isinstance(source, list | tuple) else [source]
    frames = []
    next_trial: dict[str, int] = {}
    for position, one in enumerate(sources):
        argument = f"history[{position}]" if sources is source else "history"
        table, columns = _with_columns(one, argument)
        sheet = read_sheet(table, argument, vocabulary, list(columns.values()))
        frame = tidy(sheet, vocabulary, columns)
        # Two sources may both have a tenant's trial 0.
        frame[TRIAL] += [next_trial.get(name, 0) for name in frame[TENANT]]
        next_trial |= (frame.groupby(TENANT)[TRIAL].max() + 1).to_dict()
        frames.append((sheet.origin, frame))
    return frames


def joined(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    empty = pd.DataFrame({TENANT: [], TRIAL: [], SECONDS: []})
    rows = pd.concat([frame.astype(object) for frame in (empty, *frames)], ignore_index=True)
    others = {name: _narrowed(rows[name]) for name in sorted(set(rows) - {TENANT, TRIAL, SECONDS})}
    keys = {TENANT: rows[TENANT].astype(str), TRIAL: rows[TRIAL].astype("int64")}
    return pd.DataFrame({**keys, **others, SECONDS: rows[SECONDS].astype(float)})


def _with_columns(source: object, argument: str) -> tuple[object, Mapping[str, str]]:
    if not isinstance(source, Mapping) or "source" not in source:
        return source, {}
    require(source.keys() <= {"source", "columns"}, argument, list(source), "its keys must be 'source' and 'columns'")
    columns = source.get("columns", {})
    is_text = isinstance(columns, Mapping) and all(isinstance(text, str) for pair in columns.items() for text in pair)
    require(
        is_text, f"{argument}['columns']", columns, "it must be a dict from a tenant's name for a column to the table's"
    )
    return source["source"], columns


def _narrowed(column: pd.Series) -> pd.Series:
    """The column in a dtype of its own, unless that would turn whole numbers into floats."""
    return column.infer_objects() if len(set(map(type, column))) == 1 else column
