"""The reports in one of our own run directories."""

import math
from pathlib import Path

import pandas as pd

from mmt_scheduler.history.vocabulary import CONFIG_PREFIX, SECONDS, TENANT, TRIAL
from mmt_scheduler.journal import read_state


def run_reports(directory: Path) -> pd.DataFrame:
    state = read_state(directory)
    rows = []
    for study in state.studies.values():
        tenant = study.tenant
        for trial in study.ledger.trials.values():
            config = {CONFIG_PREFIX + name: value for name, value in trial.config.items()}
            for resource, loss, seconds in zip(trial.resources, trial.losses, trial.seconds, strict=True):
                level = {} if tenant.resource_attr is None else {tenant.resource_attr: resource}
                value = tenant.sign * loss if math.isfinite(loss) else "nan"  # a blank would mean no report
                result = {SECONDS: seconds, **level, tenant.metric: value}
                rows.append({TENANT: tenant.name, TRIAL: state.label(trial), **config, **result})
    metrics = sorted({study.tenant.metric for study in state.studies.values()})
    return pd.DataFrame(rows, dtype=object) if rows else pd.DataFrame(columns=metrics)
