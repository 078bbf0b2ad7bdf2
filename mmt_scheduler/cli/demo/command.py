"""`mmt demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import check_choice, require


def demo(
    seconds: Annotated[int, typer.Option(min=1, help="How long to tune.")] = 30,
    workers: Annotated[int, typer.Option(min=1, help="How many trials run at once.")] = 2,
    directory: Annotated[
        Path | None, typer.Option(file_okay=False, help="Keep the run in this new or empty directory.")
    ] = None,
    backend: Annotated[str, typer.Option(help="Where trials run: local, or ray for a Ray on this machine.")] = "local",
) -> None:
    """Tune four real models on scikit-learn's bundled data, all on the same workers."""
    from mmt_scheduler.cli.demo.run import BACKENDS, run_demo

    check_choice("--backend", backend, BACKENDS)
    is_free = directory is None or not directory.exists() or not any(directory.iterdir())
    require(is_free, "--directory", str(directory), "it must be new or empty")
    if not run_demo(seconds=seconds, workers=workers, directory=directory, kind=backend):
        raise typer.Exit(1)
