"""Sending a change to a pool, and telling the user what came of it."""

from typing import TYPE_CHECKING, Any

import typer

from mmt_scheduler.text_files import one_line

if TYPE_CHECKING:
    from mmt_scheduler.cli.pools.local import LocalPool
    from mmt_scheduler.cli.pools.served import ServedPool


def change(pool: "LocalPool | ServedPool", confirmation: str, action: str, **arguments: Any) -> None:
    pool.change(action, **arguments)
    confirm(pool, confirmation)


def confirm(pool: "LocalPool | ServedPool", confirmation: str) -> None:
    idle = "" if pool.is_running else " No controller is running; 'mmt run FILE' starts one."
    typer.echo(one_line(confirmation) + idle)
