"""A pool as other programs read it."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.journal.job_ledger import JobLedger, JobRecord, billed_by_tenant
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.checkpoints import with_checkpoint
from mmt_scheduler.text_files import printable

# Where a spreadsheet would see a formula: at the start of a cell, or of what its own separator makes a cell.
_FORMULA_START = re.compile(r"(^|[;\n])(?=['\"\s]*[-+=@])")


def status_json(state: PoolState, summary: pd.DataFrame, directory: Path) -> str:
    tenants, jobs = [], cloud_jobs(directory)
    billed = billed_by_tenant(jobs)
    for row in summary.to_dict("records"):
        study = state.studies[row["tenant"]]
        best = best_with_checkpoint(state, study, directory)
        tenants.append(
            {
                "name": row["tenant"],
                **{key: row[key] for key in ("state", "reason", "trials", "worker_seconds")},
                **({"billed_seconds": billed.get(row["tenant"], 0)} if jobs else {}),
                "best": best and {key: getattr(best, key) for key in ("trial_id", "config", "value", "resource")},
                "checkpoint": best and best.checkpoint,
                "checkpoint_resource": best and best.checkpoint_resource,
            }
        )
    return strict_json({"tenants": tenants})


def strict_json(value: Any) -> str:
    """It has no NaN or Infinity, which a constant in a configuration can be."""
    return json.dumps(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None), indent=2)


def cloud_jobs(directory: Path) -> list[JobRecord]:
    return JobLedger(directory / TRIALS).read()


def best_with_checkpoint(state: PoolState, study: Study, directory: Path) -> tables.Best | None:
    return with_checkpoint(tables.best_of(state, study), state, directory)


def step_held(best: tables.Best, tenant: Tenant) -> str:
    """For the end of a line about the checkpoint, if that is not the best step's."""
    if best.checkpoint_resource in (None, best.resource):
        return ""
    return f" (it holds {tenant.resource_attr} {best.checkpoint_resource:g}, not the best, {best.resource:g})"


def write_trials_csv(state: PoolState, trial_ids: list[int], file: TextIO) -> None:
    """Each row names its metric and its resource, so the file can serve as a history."""
    rows = []
    for trial_id in trial_ids:
        tenant = state.owners[trial_id].tenant
        names = {"metric": tenant.metric, "resource_attr": tenant.resource_attr}
        rows.append(tables.full_trial_row(state, trial_id) | names)
    headers = list(
        dict.fromkeys([*tables.TRIAL_COLUMNS, "metric", "resource_attr", *(key for row in rows for key in row)])
    )
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headers))
    writer.writerows([_cell(row.get(header)) for header in headers] for row in rows)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    return _FORMULA_START.sub(r"\1'", printable(value))
