"""`mmt init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler.checks import require
from mmt_scheduler.text_files import printable

FILES = {"pool.toml": "pool.toml", "train.py": "train.py.txt"}


def init(folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to write them.")] = Path()) -> None:
    """Write a pool file and a training function that run as they are."""
    for name in FILES:
        require(not (folder / name).exists(), "FOLDER", str(folder), f"it has a {name} already, which would be lost")
    folder.mkdir(parents=True, exist_ok=True)
    for name, source in FILES.items():
        (folder / name).write_bytes(Path(__file__).with_name(source).read_bytes())
    pool, directory = (shlex.quote(str(folder / name)) for name in ("pool.toml", "runs/pool"))
    typer.echo(printable(f"Wrote pool.toml and train.py. Next:\n  mmt run {pool}\n  mmt best {directory} digits"))
