"""A pool as other programs read it."""

import json
from typing import Any, TextIO

from mmt_scheduler.pool import tables
from mmt_scheduler.web.overview import Row
from mmt_scheduler.web.spreadsheet import write_csv

_OF_BEST = ("trial_id", "config", "value", "resource", "values")


def status_json(rows: list[Row]) -> str:
    tenants = [
        {
            "name": row["tenant"],
            **{key: row[key] for key in ("state", "reason", "trials", "worker_seconds")},
            **{key: row[key] for key in ("billed_seconds", "member", "front_size") if row.get(key) is not None},
            "best": row["best"] and {key: row["best"][key] for key in _OF_BEST if key in row["best"]},
            **{key: row["best"] and row["best"][key] for key in ("checkpoint", "checkpoint_resource")},
        }
        for row in rows
    ]
    return strict_json({"tenants": tenants})


def strict_json(value: Any) -> str:
    """It has no NaN or Infinity, which a constant in a configuration can be."""
    return json.dumps(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None), indent=2)


def write_trials_csv(trials: list[Row], tenants: dict[str, Row], file: TextIO) -> None:
    """Each row names its metric and its resource, so the file can serve as a history."""
    rows = [
        {key: trial[key] for key in (*tables.TRIAL_COLUMNS, *tables.STANDING_COLUMNS) if key in trial}
        | {key: tenants[trial["tenant"]][key] for key in ("metric", "resource_attr")}
        | tables.as_columns(trial["config"], trial["reported"])
        for trial in trials
    ]
    headers = dict.fromkeys([*tables.TRIAL_COLUMNS, "metric", "resource_attr", *(key for row in rows for key in row)])
    write_csv(list(headers), rows, file)
