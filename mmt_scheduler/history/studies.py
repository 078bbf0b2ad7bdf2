"""A table of past results as studies that today's tenants can learn from."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from mmt_scheduler.history.reader import HistorySource, read_history
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Ledger, Trial, TrialState

logger = logging.getLogger(__name__)


class History:
    """Each past study is read once, in the space, direction and rungs of its namesake or of the likest tenant."""

    def __init__(self, source: HistorySource, tenants: Sequence[Tenant], tenant_attr: str) -> None:
        self._source, self._tenant_attr = source, tenant_attr
        self._kinds = _kinds(tenants)
        self._done: set[str] = set()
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
        by_name = {tenant.name: tenant for tenant in tenants}
        for name, rows in list(self._unread.items()):
            columns = set(rows.columns)
            fitting = [one for one in (by_name.get(name), *kinds.values()) if one and _overlap(one, columns) >= 0.5]
            if fitting:
                tenant = max(fitting, key=lambda one: (one.name == name, _overlap(one, columns)))
                self._done.add(name)
                yield tenant, _ledger(tenant, self._unread.pop(name))

    def _read(self) -> None:
        studies = read_history(self._source, self._kinds.values(), self._tenant_attr).groupby("tenant", sort=False)
        self._unread = {
            name: rows.dropna(axis="columns", how="all") for name, rows in studies if name not in self._done
        }


def _kinds(tenants: Sequence[Tenant]) -> dict[object, Tenant]:
    return {(tenant.metric, tenant.resource_attr, tenant.space.signature): tenant for tenant in reversed(tenants)}


def _overlap(tenant: Tenant, columns: set[str]) -> float:
    names = tenant.space.dimensions.keys()
    return len(names & columns) / len(names) if names and tenant.metric in columns else 0.0


def _ledger(tenant: Tenant, rows: pd.DataFrame) -> Ledger:
    ledger = Ledger(tenant.levels)
    by_trial: dict[int, list[dict[str, Any]]] = {}
    for row in rows.to_dict("records"):
        by_trial.setdefault(row["trial"], []).append(row)
    top = ledger.levels[-1]
    # Reaching the highest level of its own study is what it meant for a past trial to be complete.
    furthest = rows[tenant.resource_attr].max() if tenant.resource_attr in rows.columns else top
    for reports in by_trial.values():
        config = {name: value for name in tenant.space.dimensions if _is_given(value := reports[0].get(name))}
        point = tenant.space.adopt(config)
        if point is None:
            continue
        ledger.add(trial := Trial(len(ledger.trials), config, point))
        levels = [row.get(tenant.resource_attr or "", top) for row in reports] if ledger.has_resource else None
        numbered = zip(levels or range(1, len(reports) + 1), reports, strict=True)
        for resource, row in sorted((pair for pair in numbered if pair[0] > 0), key=lambda pair: pair[0]):
            if resource > trial.resource:
                loss, seconds = tenant.sign * row[tenant.metric], row.get("seconds", math.nan) - trial.training_seconds
                ledger.report(trial, resource, loss if math.isfinite(loss) else math.inf, seconds)
        is_complete = not ledger.has_resource or trial.resource >= furthest
        ledger.set_state(trial, TrialState.COMPLETED if is_complete else TrialState.STOPPED)
    return ledger


def _is_given(value: Any) -> bool:
    return value is not None and value is not pd.NA and value == value
