"""A table of past results as studies that today's tenants can learn from."""

import logging
import math
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmt_scheduler.history.aliases import how_to_say
from mmt_scheduler.history.reader import HistorySource, joined, read_sources
from mmt_scheduler.history.vocabulary import SECONDS, STATE, TENANT, TRIAL, Vocabulary
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.records.trade_offs import TradeOffs

logger = logging.getLogger(__name__)

MIN_OVERLAP = 0.5  # the share of a tenant's hyperparameters that a study must have


class _Source(NamedTuple):
    name: str
    trials: int
    columns: list[str]


class History:
    """Each past study is read once, in the space, direction and rungs of its namesake or of the likest tenant."""

    def __init__(self, source: HistorySource, tenants: Sequence[Tenant], tenant_attr: str) -> None:
        self._source, self._tenant_attr = source, tenant_attr
        self._kinds = _kinds(tenants)
        self._done: set[str] = set()
        self._has_served = False
        self._read()

    def studies_for(self, tenants: Sequence[Tenant]) -> Iterator[tuple[Tenant, Ledger]]:
        kinds = _kinds(tenants)
        if self._unread and kinds.keys() - self._kinds.keys():
            # How names and values are to be read depends on the tenants, so a new kind needs another reading.
            self._kinds |= kinds
            try:
                self._read()
            except (ValueError, OSError) as error:
                logger.warning("Tenant %r joins without history: %s", tenants[0].name, error)
                return
        metrics = {name for tenant in self._kinds.values() for name in tenant.goals.reported}
        used: Counter[int] = Counter()
        by_name = {tenant.name: tenant for tenant in tenants}
        for name, rows in list(self._unread.items()):
            columns = set(rows.columns)
            readers = filter(None, (by_name.get(name), *kinds.values()))
            fitting = [one for one in readers if _overlap(one, columns) >= MIN_OVERLAP]
            if fitting:
                tenant = max(fitting, key=lambda one: (one.name == name, _overlap(one, columns)))
                self._done.add(name)
                ledger, first_rows = _ledger(tenant, reports_of(tenant, self._unread.pop(name), metrics))
                used.update(self._source_of_row[first_rows].tolist())
                yield tenant, ledger
        if tenants:
            self._tell(used, tenants)

    def _read(self) -> None:
        sources = read_sources(self._source, Vocabulary(self._kinds.values(), self._tenant_attr))
        self._sources = [_Source(name, len(rows.groupby([TENANT, TRIAL])), list(rows)) for name, rows in sources]
        self._source_of_row = np.repeat(range(len(sources)), [len(rows) for _, rows in sources])
        studies = joined(rows for _, rows in sources).groupby(TENANT, sort=False)
        self._unread = {
            name: rows.dropna(axis="columns", how="all") for name, rows in studies if name not in self._done
        }

    def _tell(self, used: Counter[int], tenants: Sequence[Tenant]) -> None:
        for index, source in enumerate(self._sources):
            if used[index]:
                logger.info("History: %s gave %d of its %d trials.", source.name, used[index], source.trials)
            elif not self._has_served:
                why = _why_unused(source, tenants)
                warnings.warn(f"History: {source.name} gave 0 of its {source.trials} trials{why}.", stacklevel=2)
        self._has_served = True


def reports_of(tenant: Tenant, rows: pd.DataFrame, metrics: Collection[str]) -> pd.DataFrame:
    """Without the rows that hold only another tenant's metric, as a training loss may be."""
    others = rows[[name for name in metrics if name in rows and name != tenant.first_metric]]
    if further := [name for name in tenant.goals.reported[1:] if name in rows]:  # They may have rows of their own.
        numbers = rows[further].astype(float)
        rows = rows.assign(**numbers.groupby(rows[TRIAL]).bfill().groupby(rows[TRIAL]).ffill())
    return rows[rows[tenant.first_metric].notna() | others.isna().all(axis="columns")]


def _why_unused(source: _Source, tenants: Sequence[Tenant]) -> str:
    columns = set(source.columns)
    tenant = max(tenants, key=lambda one: (_overlap(one, columns), one.first_metric in columns))
    if not source.trials:
        return ""
    if _overlap(tenant, columns) >= MIN_OVERLAP:
        return f": their values lie outside the space of {tenant.name!r}, or their results are missing"
    lacking = [name for name in (tenant.first_metric, *tenant.space.dimensions) if name not in columns]
    others = [name[:50] for name in source.columns if name not in (TENANT, TRIAL, SECONDS, STATE, tenant.first_metric)]
    if not lacking:
        return ""
    advice = how_to_say(lacking[0], "COLUMN")
    return f": it has no column for {lacking[:20]} of {tenant.name!r}, but {others[:20]}. {advice}"


def _kinds(tenants: Sequence[Tenant]) -> dict[object, Tenant]:
    return {(*one.goals.names, one.resource_attr, one.space.signature): one for one in reversed(tenants)}


def _overlap(tenant: Tenant, columns: set[str]) -> float:
    names = tenant.space.dimensions.keys()
    return len(names & columns) / len(names) if names and tenant.first_metric in columns else 0.0


def _ledger(tenant: Tenant, rows: pd.DataFrame) -> tuple[Ledger, list[int]]:
    """Also the first row of each trial that it holds."""
    ledger, first_rows, others = Ledger(tenant.levels), [], []
    by_trial: dict[int, list[dict[str, Any]]] = {}
    starts: dict[int, int] = {}
    for index, row in zip(rows.index, rows.to_dict("records"), strict=True):
        by_trial.setdefault(row[TRIAL], []).append(row)
        starts.setdefault(row[TRIAL], index)
    resource_attr = tenant.resource_attr if tenant.resource_attr in rows.columns else None
    # Reaching the highest level of its own study is what it meant for a past trial to be complete.
    furthest = 0 if resource_attr is None else rows[resource_attr].max()
    for number, reports in by_trial.items():
        config = {name: value for name in tenant.space.dimensions if _is_given(value := reports[0].get(name))}
        point, state = tenant.space.adopt(config), reports[-1].get(STATE)
        curve = _curve(ledger, reports, resource_attr)
        if point is None or not (curve or state == TrialState.FAILED):
            continue
        ledger.add(trial := Trial(len(ledger.trials), config, point))
        first_rows.append(starts[number])
        # Where it is not known how far a stopped trial got, its time says nothing of a whole one's.
        is_timed = resource_attr is not None or state != TrialState.STOPPED
        for resource, row in curve:
            if resource > trial.resource:
                loss = tenant.sign * row[tenant.first_metric]
                seconds = row.get(SECONDS, math.nan) - trial.training_seconds if is_timed else math.nan
                ledger.report(trial, resource, loss if math.isfinite(loss) else math.inf, seconds)
                given = {name: row[name] for name in tenant.goals.reported[1:] if _is_given(row.get(name))}
                others += [(trial.id, resource, given)] if given else []
        ending = TrialState.COMPLETED if trial.resource >= furthest else TrialState.STOPPED
        ledger.set_state(trial, TrialState.FAILED if state == TrialState.FAILED else ending)
    if not tenant.goals.is_plain:
        ledger.trade_offs = TradeOffs(tenant.goals, ledger, others)
    return ledger, first_rows


def _curve(
    ledger: Ledger, reports: list[dict[str, Any]], resource_attr: str | None
) -> list[tuple[float, dict[str, Any]]]:
    if not ledger.has_resource:
        return list(enumerate(reports, start=1))
    if resource_attr is None:
        return [(ledger.levels[-1], reports[-1])]
    return sorted(((row[resource_attr], row) for row in reports if row[resource_attr] > 0), key=lambda pair: pair[0])


def _is_given(value: Any) -> bool:
    return value is not None and value is not pd.NA and value == value
