"""Commands that keep a pool's journal safe."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.cli.arguments import Directory
from mmt_scheduler.text_files import printable


def backup(
    directory: Directory,
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="A new or empty folder.")],
    trials: Annotated[bool, typer.Option(help="Copy the trials' logs and checkpoints too.")] = True,
) -> None:
    """Copy a pool, running or not, to a directory that can be continued."""
    from mmt_scheduler.journal.backup import back_up

    back_up(directory, target, trials=trials)
    typer.echo(printable(f"Backed up {directory} to {target}."))


def salvage(directory: Directory) -> None:
    """Rescue a damaged journal, up to the damage."""
    from mmt_scheduler.journal.salvage import salvage

    if (rescued := salvage(directory)) is None:
        typer.echo("The journal is sound, and stays as it is.")
        return
    counts = (
        f"{rescued.events:,} events, {len(rescued.state.studies):,} tenants and {len(rescued.state.owners):,} trials"
    )
    typer.echo(printable(f"Rescued {counts}. The damaged journal is kept as {rescued.damaged}."))
