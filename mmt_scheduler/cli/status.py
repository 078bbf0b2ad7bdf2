"""What `mmt status` prints."""

import math
from typing import Any

import pandas as pd

from mmt_scheduler.cli import exports
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.text_files import one_line


def show_status(place: str, *, as_json: bool) -> None:
    pool = open_pool(place)
    rows = pool.status()
    if as_json:
        print(exports.status_json(rows))
        return

    from mmt_scheduler.cli.tables import plain_console, status_table, step_held

    console = plain_console()
    console.print(status_table(summary_of(rows), explain_all=True))
    for row in (row for row in rows if row.get("front_size")):
        console.out(one_line(f"Results on the front of {row['tenant']}: {row['front_size']}; 'mmt pareto' lists them"))
    for row in (row for row in rows if row["billed_seconds"]):
        console.out(one_line(f"Billed to {row['tenant']}: {row['billed_seconds']:,} s"))
    for row in (row for row in rows if row["best"] and row["best"]["checkpoint"]):
        console.out(one_line(f"Best checkpoint of {row['tenant']}: {row['best']['checkpoint']}{step_held(row)}"))
    if not pool.is_running:
        console.out("No controller is running. 'mmt run FILE' starts one.")


def summary_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """As a scheduler's."""
    return pd.DataFrame([row | {"best": row["best"]["value"] if row["best"] else math.nan} for row in rows])
