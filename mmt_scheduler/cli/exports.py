"""A pool as other programs read it."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from mmt_scheduler.journal.job_ledger import JobLedger, JobRecord, billed_by_tenant
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.text_files import printable

# Where a spreadsheet would see a formula: at the start of a cell, or of what its own separator makes a cell.
_FORMULA_START = re.compile(r"(^|[;\n])(?=['\"\s]*[-+=@])")


def status_json(state: PoolState, summary: pd.DataFrame, directory: Path) -> str:
    tenants, jobs = [], cloud_jobs(directory)
    billed = billed_by_tenant(jobs)
    for row in summary.to_dict("records"):
        study = state.studies[row["tenant"]]
        best, checkpoint = tables.best_of(state, study), best_checkpoint(state, study, directory, jobs)
        tenants.append(
            {
                "name": row["tenant"],
                **{key: row[key] for key in ("state", "reason", "trials", "worker_seconds")},
                **({"billed_seconds": billed.get(row["tenant"], 0)} if jobs else {}),
                "best": None if best is None else vars(best),
                "checkpoint": checkpoint,
            }
        )
    # Strict JSON has no NaN or Infinity, which a constant in a configuration can be.
    strict = json.loads(json.dumps({"tenants": tenants}, default=str), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2)


def cloud_jobs(directory: Path) -> list[JobRecord]:
    return JobLedger(directory / "trials").read()


def best_checkpoint(state: PoolState, study: Study, directory: Path, jobs: list[JobRecord]) -> str | None:
    if study.ledger.best is None:
        return None
    trial_id = state.label(study.ledger.best)
    path = directory.absolute() / "trials" / str(trial_id) / "checkpoints"
    if path.is_dir():
        return str(path)
    return next((job.checkpoints for job in reversed(jobs) if job.trial_id == trial_id), None)


def write_trials_csv(state: PoolState, trial_ids: list[int], file: TextIO) -> None:
    """Each row names its metric and its resource, so the file can serve as a history."""
    rows = []
    for trial_id in trial_ids:
        tenant = state.owners[trial_id].tenant
        config = {f"config_{name}": value for name, value in state.trial(trial_id).config.items()}
        names = {"metric": tenant.metric, "resource_attr": tenant.resource_attr}
        rows.append(tables.trial_row(state, trial_id) | names | config)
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
