"""Sending a change to a pool, and telling the user what came of it."""

from pathlib import Path
from typing import Any

import typer

from mmt_scheduler import journal
from mmt_scheduler.runtime.remote import send
from mmt_scheduler.text_files import printable


def change(directory: Path, confirmation: str, action: str, **arguments: Any) -> None:
    send(directory, action, **arguments)
    idle = "" if journal.is_running(directory) else " No controller is running; 'mmt run FILE' starts one."
    typer.echo(printable(confirmation) + idle)
