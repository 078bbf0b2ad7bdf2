"""Options that several commands have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[Path, typer.Option(help="The folder that holds lcbench/ and rbv2_rpart/.")]
Seeds = Annotated[str, typer.Option(help="Seeds and ranges, as in 0-7,12.")]
Share = Annotated[float, typer.Option(min=0.001, help="Of each pool's usual horizon.")]
Curves = Annotated[Path, typer.Option(show_default="benchmarks/curves", help="Where peers are kept.")]
Rerun = Annotated[bool, typer.Option("--rerun", help="Run peers again although their curves are kept.")]


@contextmanager
def checking_options() -> Iterator[None]:
    """Shows a `ValueError` as a mistake in the command line, without a traceback."""
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error
