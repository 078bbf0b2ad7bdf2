"""`mmt report`."""

from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.cli.arguments import Directory
from mmt_scheduler.text_files import printable

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


def report(directory: Directory, file: Output = Path("report.html")) -> None:
    """Write the pool's figures and trials as one HTML file that opens offline."""
    from mmt_scheduler.web.report import write_report

    write_report(directory, file)
    typer.echo(printable(f"Wrote {file}."))
