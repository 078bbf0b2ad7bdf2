"""A table of past results as studies that today's tenants can learn from."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Ledger, Trial, TrialState


class History:
    """Each past study is read once, in the space, direction and rungs of the tenant that it has most in common with."""

    def __init__(self, frame: pd.DataFrame) -> None:
        studies = frame.groupby("tenant", sort=False)
        self._unread = {name: rows.dropna(axis="columns", how="all") for name, rows in studies}

    def studies_for(self, tenants: Sequence[Tenant]) -> Iterator[tuple[Tenant, Ledger]]:
        kinds = list({(tenant.metric, tenant.space.signature): tenant for tenant in tenants}.values())
        for name, rows in list(self._unread.items()):
            columns = set(rows.columns)
            tenant = max(kinds, key=lambda tenant: _overlap(tenant, columns), default=None)
            if tenant is not None and _overlap(tenant, columns) >= 0.5:
                del self._unread[name]
                yield tenant, _ledger(tenant, rows)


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
