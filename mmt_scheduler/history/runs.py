"""The reports in one of our own run directories."""

import math
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from mmt_scheduler.history.vocabulary import CONFIG_PREFIX, SECONDS, TENANT, TRIAL
from mmt_scheduler.journal import read_state
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial


def run_reports(directory: Path, wanted: Collection[str]) -> pd.DataFrame:
    """With those of the other reported numbers that are `wanted`."""
    state = read_state(directory)
    rows = []
    for study in state.studies.values():
        tenant = study.tenant
        for trial in study.ledger.trials.values():
            config = {CONFIG_PREFIX + name: value for name, value in trial.config.items()}
            others = _other_values(study, trial, wanted)
            for resource, loss, seconds in zip(trial.resources, trial.losses, trial.seconds, strict=True):
                level = {} if tenant.resource_attr is None else {tenant.resource_attr: resource}
                value = tenant.sign * loss if math.isfinite(loss) else "nan"  # a blank would mean no report
                result = {**others.get(resource, {}), SECONDS: seconds, **level, tenant.first_metric: value}
                rows.append({TENANT: tenant.name, TRIAL: state.label(trial), **config, **result})
    metrics = sorted({study.tenant.first_metric for study in state.studies.values()})
    return pd.DataFrame(rows, dtype=object) if rows else pd.DataFrame(columns=metrics)


def _other_values(study: Study, trial: Trial, wanted: Collection[str]) -> dict[float, dict[str, float]]:
    """By resource. A number that was reported at none of the trial's steps goes with its last."""
    by_step: dict[float, dict[str, float]] = {resource: {} for resource in trial.resources}
    for resource, values in study.others[trial.id].reports() if by_step and trial.id in study.others else ():
        step = by_step.get(math.nan if resource is None else resource, by_step[trial.resource])
        step |= {name: value for name, value in values.items() if name in wanted and math.isfinite(value)}
    return by_step
