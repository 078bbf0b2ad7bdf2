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
    numbers = [Column(header, justify="right") for header in ("Best", "Trials", "Running")]
    table = Table("Tenant", "State", "Metric", *numbers, "Worker time", title=title, box=box.SIMPLE_HEAD)
    table.pad_edge, table.collapse_padding = False, True
    for row in summary.to_dict("records"):
        table.add_row(
            Text(row["tenant"], style="bold"),
            _state(row),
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


def _state(row: Mapping[str, Any]) -> Text:
    state = Text(row["state"], style=STATE_STYLES.get(row["state"], ""))
    if isinstance(row["reason"], str) and row["reason"]:
        state.append(f": {row['reason']}")
    return state


def _share(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:4.0%} {'█' * round(share * BAR_WIDTH)}"
