"""How a pool looks in a terminal."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.table import Column, Table
from rich.text import Text

STATE_STYLES = {"active": "green", "paused": "yellow", "finished": "blue", "cancelled": "dim", "failed": "red"}
DIRECTIONS = {"min": "↓", "max": "↑"}
BAR_WIDTH = 8


def status_table(summary: pd.DataFrame, *, title: str | None = None) -> Table:
    """A row for each tenant of ``scheduler.summary()``."""
    rows = summary.to_dict("records")
    numbers = [Column(header, justify="right") for header in ("Best", "Trials", "Running")]
    table = Table(
        "Tenant",
        "State",
        "Metric",
        *numbers,
        "Worker time",
        title=title,
        caption=_endings(rows),
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in rows:
        table.add_row(
            Text(row["tenant"], style="bold"),
            Text(row["state"], style=STATE_STYLES.get(row["state"], "")),
            Text(f"{row['metric']} {DIRECTIONS[row['mode']]}"),
            format_value(row["best"]),
            f"{row['trials']} ({row['failed']} failed)" if row["failed"] else str(row["trials"]),
            str(row["running"]),
            _share(row["share"]),
        )
    return table


def status_line(summary: pd.DataFrame) -> str:
    """Each tenant's best on one line, for a log."""
    return ", ".join(f"{row['tenant']} {format_value(row['best'])}" for row in summary.to_dict("records"))


def format_config(config: Mapping[str, object]) -> str:
    return " ".join(f"{name}={format_value(value)}" for name, value in config.items())


def format_value(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def _endings(rows: list[dict[str, Any]]) -> Text:
    """Why tenants are no longer active. These are sentences, which would crowd the columns."""
    return Text("\n".join(f"{row['tenant']}: {row['reason']}" for row in rows if row["state"] != "active"))


def _share(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:4.0%} {'█' * round(share * BAR_WIDTH)}"
