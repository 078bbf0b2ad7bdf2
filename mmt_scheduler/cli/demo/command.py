"""`mmt demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import require


def demo(
    seconds: Annotated[int, typer.Option(min=1, help="How long to tune.")] = 90,
    workers: Annotated[int, typer.Option(min=1, help="How many trials run at once.")] = 2,
    directory: Annotated[
        Path | None, typer.Option(file_okay=False, help="Keep the run in this new or empty directory.")
    ] = None,
) -> None:
    """Tune four real models on scikit-learn's bundled data, all on the same workers."""
    from mmt_scheduler.cli.demo.run import run_demo

    is_free = directory is None or not directory.exists() or not any(directory.iterdir())
    require(is_free, "--directory", str(directory), "it must be new or empty")
    if not run_demo(seconds=seconds, workers=workers, directory=directory):
        raise typer.Exit(1)
