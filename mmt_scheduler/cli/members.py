"""Commands about members, their worker time, and who changed what."""

import json
import sys
from datetime import datetime
from typing import Annotated

import typer

from mmt_scheduler.checks import nearest_hint, refusal
from mmt_scheduler.cli.arguments import AsCsv, OnlyTenant, Place, lifting_limits, parse_assignments
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.cli.sending import change
from mmt_scheduler.cli.tables import format_value, plain_console, plain_table
from mmt_scheduler.runtime.tenant_tables import lower_keys
from mmt_scheduler.web.overview import USAGE_COLUMNS
from mmt_scheduler.web.spreadsheet import write_csv

Moment = Annotated[
    str | None, typer.Option(metavar="DATE", help="As in 2030-01-31 or 2030-01-31T12:00, in local time.")
]


def member(
    place: Place,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A member's name.")],
    assignments: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE...]")] = None,
) -> None:
    """Show a member's share and ceilings, or set them: weight=2 max_workers=4 budget=none hold=true."""
    pool = open_pool(place)
    members = {row["name"]: row for row in pool.members()}
    if name not in members:
        rule = f"the pool has no such member; 'mmt token DIR --member NAME' adds one{nearest_hint(name, members)}"
        raise refusal("NAME", name, rule)
    if assignments:
        changes = lifting_limits(lower_keys(parse_assignments(assignments)))
        change(pool, f"Changed {', '.join(changes)} of {name}.", "update_member", name=name, changes=changes)
        return
    for key, value in members[name]["settings"].items():
        typer.echo(f"{key}={'none' if value is None else json.dumps(value)}")


def usage(place: Place, as_csv: AsCsv = False, since: Moment = None, until: Moment = None) -> None:
    """Show each member's worker time. The operator's tenants have no name."""
    rows = open_pool(place).usage(_seconds("--since", since), _seconds("--until", until))
    if as_csv:
        write_csv(USAGE_COLUMNS, rows, sys.stdout)
        return
    cells = [
        [
            row["member"] or "(operator)",
            *(f"{row[key]:,.0f}" for key in ("tenants", "trials", "worker_seconds")),
            f"{row['share']:.0%}",
            f"{row['own_worker_seconds']:,.0f}",
        ]
        for row in rows
    ]
    headers = ("Member", "Tenants", "Trials", "Worker seconds", "Share", "On own workers")
    plain_console().print(plain_table(headers, cells, numbers_from=1))


def changes(place: Place, as_csv: AsCsv = False, tenant: OnlyTenant = None) -> None:
    """Show who changed what, oldest first."""
    rows = open_pool(place).changes(tenant)
    for row in rows:
        row["time"] = datetime.fromtimestamp(row["time"]).astimezone().isoformat(" ", "seconds")
    if as_csv:
        flat = (row | {"details": json.dumps(row["details"])} for row in rows)
        write_csv(("time", "actor", "via", "action", "tenant", "member", "details"), flat, sys.stdout)
        return
    cells = [
        [
            *(row[key] for key in ("time", "actor", "action")),
            row["tenant"] or row["member"] or "",
            " ".join(f"{key}={format_value(value)}" for key, value in row["details"].items()),
            row["via"],
        ]
        for row in rows
    ]
    plain_console().print(plain_table(("Time", "Who", "Change", "Of", "Details", "Via"), cells))


def _seconds(option: str, date: str | None) -> float | None:
    try:
        return None if date is None else datetime.fromisoformat(date).timestamp()
    except (ValueError, OverflowError):
        raise refusal(option, date, "it must be like 2030-01-31 or 2030-01-31T12:00") from None
