"""How a pool looks in a terminal."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console, Group
from rich.table import Column, Table
from rich.text import Text

from mmt_scheduler.schedulers.multi_tenant import MultiTenantScheduler
from mmt_scheduler.text_files import one_line

STATE_STYLES = {"active": "green", "paused": "yellow", "finished": "blue", "cancelled": "dim", "failed": "red"}
DIRECTIONS = {"min": "↓", "max": "↑"}
BAR_WIDTH = 8
UNLIMITED_WIDTH = 10_000


def plain_console() -> Console:
    """A console that takes no text for markup, and folds no lines in a file or a pipe."""
    width = None if sys.stdout.isatty() else UNLIMITED_WIDTH
    return Console(file=sys.stdout, width=width, markup=False, emoji=False, highlight=False)


def status_table(summary: pd.DataFrame, *, title: str | None = None, explain_all: bool = False) -> Group:
    """A row for each tenant of ``scheduler.summary()``, and below them why tenants are no longer active."""
    rows = summary.to_dict("records")
    numbers = [Column(header, justify="right") for header in ("Best", "Trials", "Running")]
    member = ["Member"] if any(isinstance(row.get("member"), str) for row in rows) else []
    table = Table(
        "Tenant",
        *member,
        "State",
        "Metric",
        *numbers,
        "Worker time",
        title=title,
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in rows:
        table.add_row(
            Text(one_line(row["tenant"]), style="bold"),
            *(Text(one_line(row["member"]) if isinstance(row["member"], str) else "") for _ in member),
            Text(row["state"], style=STATE_STYLES.get(row["state"], "")),
            Text(one_line(_metrics(row))),
            format_value(row["best"]),
            f"{row['trials']} ({row['failed']} failed)" if row["failed"] else str(row["trials"]),
            str(row["running"]),
            _share(row["share"]),
        )
    # Reasons are sentences, which would crowd the columns.
    reasons = [
        f"{row['tenant']}: {row['reason']}{_held(row)}" for row in rows if explain_all or row["state"] != "active"
    ]
    return Group(table, *(Text(one_line(reason)) for reason in reasons))


def trials_table(rows: list[dict[str, Any]]) -> Table:
    """Rows as ``trial_row`` gives them, each with its ``config`` and the other numbers that it ``reported``."""
    trial, *numbers = (Column(header, justify="right") for header in ("Trial", "Best", "At", "Reached", "Seconds"))
    also = ["Also reported"] if any(row.get("reported") for row in rows) else []
    texts = (Column(header, overflow="fold") for header in ("Configuration", *also, "Reason"))
    table = Table(
        trial, "Tenant", "State", *numbers, *texts, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True
    )
    for row in rows:
        cells = [format_value(row[key]) for key in ("trial_id", "tenant", "state", "value")]
        cells += ["-" if row[key] is None else format_value(row[key]) for key in ("resource", "last_resource")]
        cells += [f"{row['worker_seconds']:.1f}", format_config(row["config"])]
        cells += [*(format_config(row["reported"]) for _ in also), one_line(_remarks(row))]
        table.add_row(*map(Text, cells))
    return table


def pareto_table(front: list[dict[str, Any]], resource_attr: str | None) -> Table:
    steps = [resource_attr] if resource_attr else []
    saved = ["Checkpoint"] if any(row["checkpoint"] for row in front) else []
    rows = [
        [
            *map(format_value, (row["trial_id"], *(row["resource"] for _ in steps), *row["values"].values())),
            format_config(row["config"]),
            *(f"{row['checkpoint'] or '-'}{step_held({'best': row, 'resource_attr': resource_attr})}" for _ in saved),
        ]
        for row in front
    ]
    return plain_table(["Trial", *steps, *front[0]["values"], "Configuration", *saved], rows)


def print_best(scheduler: MultiTenantScheduler, console: Console) -> None:
    console.print("Best configurations", style="bold")
    for name, tenant in scheduler.tenants.items():
        heading, best = Text(name, style="bold"), scheduler.best(name)
        if best is None:
            console.print(heading + (": no result within its limits" if tenant.limits else ": no result yet"))
            continue
        level = "" if best.resource is None else f", {tenant.resource_attr} {best.resource:g}"
        console.print(
            heading + one_line(f": {tenant.first_metric} {format_value(best.value)} (trial {best.trial_id}{level})")
        )
        console.out(
            f"  {format_config({key: best.config[key] for key in tenant.space.dimensions if key in best.config})}"
        )
        if len(tenant.goals.objectives) > 1:
            console.out(f"  Results on its front: {len(scheduler.pareto(name))}; 'mmt pareto' lists them")


def best_lines(row: Mapping[str, Any]) -> list[str]:
    """Of a row of a pool's status."""
    best = row["best"]
    level = "" if best["resource"] is None else f", {row['resource_attr']} {best['resource']:g}"
    interval = " expected, {:.4g} to {:.4g}".format(*best["interval"]) if "interval" in best else ""
    lines = [f"{row['metric']} {best['value']:.6g}{interval} (trial {best['trial_id']}{level})"]
    lines += [f"  {key} = {value}" for key, value in best["config"].items()]
    return lines + [f"  It also reported {format_config(best['reported'])}"] * bool(best["reported"])


def step_held(row: Mapping[str, Any]) -> str:
    """For the end of a line about the checkpoint, if that is not the best step's."""
    held, best = row["best"]["checkpoint_resource"], row["best"]["resource"]
    return "" if held in (None, best) else f" (it holds {row['resource_attr']} {held:g}, not the best, {best:g})"


def plain_table(headers: Sequence[str], rows: list[list[str]], *, numbers_from: float = math.inf) -> Table:
    columns = (
        Column(header, justify="right" if place >= numbers_from else "left", overflow="fold")
        for place, header in enumerate(headers)
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    return table


def status_line(summary: pd.DataFrame, *, explain_all: bool = False) -> str:
    """Each tenant's best on one line, for a log."""
    rows = summary.to_dict("records")
    bests = (f"{row['tenant']} {format_value(row['best'])}" + f" ({row['reason']})" * explain_all for row in rows)
    return one_line(", ".join(bests))


def format_config(config: Mapping[str, object]) -> str:
    return " ".join(f"{one_line(name)}={format_value(value)}" for name, value in config.items())


def format_value(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return one_line(value)


def _metrics(row: Mapping[str, Any]) -> str:
    modes = row["modes"] if isinstance(row.get("modes"), dict) else {row["metric"]: row["mode"]}
    return ", ".join(f"{metric} {DIRECTIONS[mode]}" for metric, mode in modes.items())


def _held(row: Mapping[str, Any]) -> str:
    return "; only the operator can resume it" if row.get("held") and row["state"] in ("paused", "failed") else ""


def _remarks(row: Mapping[str, Any]) -> str:
    is_beyond = row.get("within_limits") is False and not math.isnan(row["value"])
    remarks = ["on the front" * bool(row.get("on_front")), "not within the limits" * is_beyond, row["reason"]]
    return "; ".join(filter(None, remarks))


def _share(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:4.0%} {'█' * round(share * BAR_WIDTH)}"
