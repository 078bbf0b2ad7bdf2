"""Commands that look at a pool, running or not."""

import math
import sys
from typing import Annotated

import typer

from mmt_scheduler.cli import exports
from mmt_scheduler.cli.arguments import AsCsv, AsJson, OnlyTenant, Place
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.cli.status import show_status
from mmt_scheduler.cli.tables import plain_console, trials_table
from mmt_scheduler.web.overview import Row


def status(place: Place, as_json: AsJson = False) -> None:
    """Show each tenant's best result, and why it is running, waiting or finished."""
    show_status(place, as_json=as_json)


def trials(
    place: Place,
    as_csv: AsCsv = False,
    tenant: OnlyTenant = None,
    sort: Annotated[bool, typer.Option("--sort", help="Each tenant's best first.")] = False,
) -> None:
    """Show every trial, with its configuration and its best result."""
    pool = open_pool(place)
    rows = pool.trials(tenant)
    tenants = {row["tenant"]: row for row in pool.status(tenant)} if as_csv or sort else {}
    places = {name: place for place, name in enumerate(tenants)}

    def rank(row: Row) -> tuple[int, bool, float]:
        sign = 1 if tenants[row["tenant"]]["mode"] == "min" else -1
        loss = math.inf if math.isnan(row["value"]) else sign * row["value"]
        return places[row["tenant"]], row.get("within_limits") is False, loss

    if sort:
        rows.sort(key=rank)
    if as_csv:
        exports.write_trials_csv(rows, tenants, sys.stdout)
    else:
        plain_console().print(trials_table(rows))
