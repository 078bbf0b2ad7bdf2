"""Joining the sources of a history."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from mmt_scheduler.history.sources import read_sheet
from mmt_scheduler.history.tidy import tidy
from mmt_scheduler.history.vocabulary import SECONDS, TENANT, TRIAL, Vocabulary
from mmt_scheduler.pool.tenant import Tenant

OneSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]
HistorySource: TypeAlias = OneSource | Sequence[OneSource]


def read_history(
    source: HistorySource, tenants: Iterable[Tenant] | Mapping[str, Tenant], tenant_attr: str = "tenant"
) -> pd.DataFrame:
    """A row for each past result: `tenant`, `trial`, the other columns by name, and `seconds`.

    Names and values are spelt as `tenants` spell them. The page on history files describes the sources.
    """
    vocabulary = Vocabulary(tenants.values() if isinstance(tenants, Mapping) else tenants, tenant_attr)
    sources = source if isinstance(source, list | tuple) else [source]
    frames = [pd.DataFrame({TENANT: [], TRIAL: [], SECONDS: []}, dtype=object)]
    next_trial: dict[str, int] = {}
    for position, one in enumerate(sources):
        argument = f"history[{position}]" if sources is source else "history"
        frame = tidy(read_sheet(one, argument, vocabulary), vocabulary)
        # Two sources may both have a tenant's trial 0.
        frame[TRIAL] += [next_trial.get(name, 0) for name in frame[TENANT]]
        next_trial |= (frame.groupby(TENANT)[TRIAL].max() + 1).to_dict()
        frames.append(frame.astype(object))
    joined = pd.concat(frames, ignore_index=True)
    others = {name: _narrowed(joined[name]) for name in sorted(set(joined) - {TENANT, TRIAL, SECONDS})}
    keys = {TENANT: joined[TENANT].astype(str), TRIAL: joined[TRIAL].astype("int64")}
    return pd.DataFrame({**keys, **others, SECONDS: joined[SECONDS].astype(float)})


def _narrowed(column: pd.Series) -> pd.Series:
    """The column in a dtype of its own, unless that would turn whole numbers into floats."""
    return column.infer_objects() if len(set(map(type, column))) == 1 else column
