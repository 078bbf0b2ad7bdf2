"""A tenant's recorded curves, as a world in which to tune it again."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmt_scheduler.checks import require
from mmt_scheduler.history import HistorySource, read_history
from mmt_scheduler.history.studies import reports_of
from mmt_scheduler.history.vocabulary import SECONDS, TENANT, TRIAL
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.pool.methods import Absent
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.search.model_search import ModelSearch
from mmt_scheduler.space import Config

ELAPSED = "mmt_elapsed"  # a key that no metric is likely to have


@dataclass(frozen=True)
class InOrder:
    """Stands in for a searcher that cannot be confined to a list."""

    configs: list[Config]

    def propose(self, study: StudyView) -> Config | None:
        return next(filter(study.is_new, self.configs), None)


class Recording:
    """A configuration that was run more than once keeps its longest curve."""

    def __init__(self, tenant: Tenant, rows: pd.DataFrame) -> None:
        self.tenant, space = tenant, tenant.space
        kept: dict[bytes, tuple[Config, list[dict[str, float]]]] = {}
        for _, reports in rows.groupby(TRIAL, sort=False):
            first = reports.iloc[0].dropna()
            try:
                config = space.complete({name: first[name] for name in space.dimensions if name in first})
            except ValueError:
                continue  # today's space no longer has it
            key, curve = space.key(space.encode(config)), self._curve(reports)
            if key not in kept or len(curve) > len(kept[key][1]):
                kept[key] = config, curve
        self.configs = [config for config, _ in kept.values()]
        self._curves = [curve for _, curve in kept.values()]
        self._keys = set(kept)
        self._points = np.array([space.encode(config) for config in self.configs])

    def __call__(self, config: Config) -> list[dict[str, float]]:
        # The nearest, since a configuration comes back from the unit cube with rounding errors.
        return self._curves[np.abs(self._points - self.tenant.space.encode(config)).sum(axis=1).argmin()]

    def extremes(self) -> tuple[float, float] | None:
        """The best and the worst finite value."""
        values = [report[self.tenant.first_metric] for curve in self._curves for report in curve]
        ranked = sorted(filter(np.isfinite, values), reverse=self.tenant.sign < 0)
        return (ranked[0], ranked[-1]) if ranked else None

    def confined_tenant(self) -> Tenant:
        tenant, space, searcher = self.tenant, self.tenant.space, self.tenant.methods.searcher
        rule = "it was a Python object, so pass the tenant itself to replay()"
        require(not isinstance(tenant.methods.rule, Absent), f"the rule of {tenant.name!r}", tenant.methods.rule, rule)
        if isinstance(searcher, ModelSearch):
            searcher = dataclasses.replace(searcher, candidates=self.configs, resolution=None)
        else:
            searcher = InOrder(self.configs)
        return dataclasses.replace(
            tenant,
            searcher=searcher,
            own_workers=False,
            points_to_evaluate=[
                first for first in tenant.first_configs if space.key(space.encode(first)) in self._keys
            ],
            max_trials=min(len(self.configs), tenant.max_trials or len(self.configs)),
            cost_attr=None,
            memory_attr=None,
        )

    def _curve(self, reports: pd.DataFrame) -> list[dict[str, float]]:
        resource = [] if self.tenant.resource_attr is None else [self.tenant.resource_attr]
        ordered = reports.sort_values([*resource, SECONDS], kind="stable")
        curve = ordered[[self.tenant.first_metric, *resource]].astype(float)
        others = [name for name in self.tenant.goals.reported[1:] if name in ordered and ordered[name].notna().any()]
        curve[others] = ordered[others].astype(float)
        return curve.assign(**{ELAPSED: ordered[SECONDS].cummax()}).to_dict("records")


def recordings_of(
    history: HistorySource, tenants: Iterable[Tenant] | Mapping[str, Tenant], tenant_attr: str
) -> list[Recording]:
    given: Any = tenants.values() if isinstance(tenants, Mapping) else tenants
    listed = list(given) if isinstance(given, Iterable) else []
    are_tenants = bool(listed) and all(isinstance(tenant, Tenant) for tenant in listed)
    require(are_tenants, "tenants", tenants, "it must be a list of Tenant, and not empty")
    studies = dict(list(read_history(history, listed, tenant_attr).groupby(TENANT)))
    if len(studies) == len(listed) == 1:  # a table without tenants is named after its file
        studies = {listed[0].name: next(iter(studies.values()))}
    recordings, absent, metrics = [], [], {tenant.first_metric for tenant in listed}
    for tenant in listed:
        rows = studies.get(tenant.name, pd.DataFrame())
        resource = [] if tenant.resource_attr is None else [tenant.resource_attr]
        if {tenant.first_metric, *resource} <= set(rows.columns):
            rows = reports_of(tenant, rows, metrics).dropna(subset=resource)
            rule = f"every result of {tenant.name!r} needs its 'seconds' to be replayed"
            require(bool(rows[SECONDS].notna().all()), "history", history, rule)
            if (recording := Recording(tenant, rows)).configs:
                recordings.append(recording)
                continue
        absent.append(tenant.name)
    require(bool(recordings), "history", history, f"it must have results of one of the tenants {absent[:20]}")
    if absent:
        warnings.warn(f"The history has no results of {absent[:20]}, so the replay leaves them out.", stacklevel=3)
    return recordings
