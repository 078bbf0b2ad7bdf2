"""`mmt report`."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.cli.arguments import Place
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.text_files import printable

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


def report(place: Place, file: Output = Path("report.html")) -> None:
    """Write the pool's figures and trials as one HTML file that opens offline."""
    open_pool(place).write_report(file)
    typer.echo(printable(f"Wrote {file}."))
