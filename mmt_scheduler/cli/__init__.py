"""The ``mmt`` command. Commands import what they need when they run, so none pays for another's imports."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def mmt() -> None:
    """Share one pool of workers among many tuning jobs."""


@app.command()
def demo(
    seconds: Annotated[int, typer.Option(min=1, help="How long to tune.")] = 90,
    workers: Annotated[int, typer.Option(min=1, help="How many trials run at once.")] = 2,
    directory: Annotated[
        Path | None, typer.Option(file_okay=False, help="Keep logs and checkpoints in this new or empty directory.")
    ] = None,
) -> None:
    """Tune four real models on scikit-learn's bundled data, all on the same workers."""
    if directory is not None and directory.exists() and any(directory.iterdir()):
        raise typer.BadParameter(f"must be new or empty, got {directory}", param_hint="--directory")

    from mmt_scheduler.cli.demo.run import run_demo

    if not run_demo(seconds=seconds, workers=workers, directory=directory):
        raise typer.Exit(1)


def main() -> None:
    app()
