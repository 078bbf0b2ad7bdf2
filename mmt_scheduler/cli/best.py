"""`mmt best`."""

import reprlib
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mmt_scheduler.checks import require
from mmt_scheduler.cli import exports
from mmt_scheduler.cli.arguments import AsJson, Name, Place
from mmt_scheduler.cli.errors import complain
from mmt_scheduler.cli.pools import open_pool
from mmt_scheduler.cli.tables import best_lines, pareto_table, plain_console, step_held
from mmt_scheduler.records.trade_offs import NO_TRIAL_HAS
from mmt_scheduler.text_files import one_line
from mmt_scheduler.web import archive

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="Copy its checkpoint into this folder.")
]


def best(
    place: Place,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="A tenant's name, if there are several.")] = None,
    output: Output = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that the folder has already.")] = False,
    recommended: Annotated[bool, typer.Option("--recommended", help="The best once luck is allowed for.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a tenant's best configuration, and hand over its checkpoint."""
    pool = open_pool(place)
    rows = pool.status(name)
    names = [row["tenant"] for row in rows]
    require(len(rows) == 1, "NAME", name, f"it must be one of the pool's tenants, {reprlib.repr(names)}")
    [row], [name] = rows, names
    if recommended:
        row["best"] = pool.recommended(name)
    require((found := row["best"]) is not None, "NAME", name, _why_no_best(row))
    checkpoint = found["checkpoint"]
    if output is not None:
        require(checkpoint is not None, "--output", str(output), f"trial {found['trial_id']} has no checkpoint")
        is_inside = output.resolve().is_relative_to(Path(checkpoint).resolve())
        require(not is_inside, "--output", str(output), "it is within the checkpoint")
        pool.checkpoint(found["trial_id"], partial(_unpack, output, force))
    if as_json:
        typer.echo(exports.strict_json(found))
        return
    lines = best_lines(row)
    if checkpoint is not None:
        lines += [(f"Copied its checkpoint to {output}" if output else f"Checkpoint: {checkpoint}") + step_held(row)]
    typer.echo("\n".join(map(one_line, lines)))
    if not recommended and (other := pool.recommended(name)) and other["trial_id"] != found["trial_id"]:
        advice = f"Without luck, trial {other['trial_id']} looks best, at about {other['value']:.4g}"
        typer.echo(f"This result was probably lucky. {advice}; see --recommended.")


def pareto(place: Place, name: Name, as_json: AsJson = False) -> None:
    """Show the results of a tenant that no other beats on all of its metrics."""
    pool = open_pool(place)
    [row], front = pool.status(name), pool.pareto(name)
    if as_json:
        typer.echo(exports.strict_json(front))
        return
    require(bool(front), "NAME", name, _why_no_best(row))
    plain_console().print(pareto_table(front, row["resource_attr"]))


def _why_no_best(row: Mapping[str, Any]) -> str:
    _, found, shortfall = row["reason"].rpartition(NO_TRIAL_HAS)
    return "that tenant has no result yet" + (f"; {found}{shortfall}" if found else "")


def _unpack(folder: Path, force: bool, chunks: Iterable[bytes], size: int, left_out: int) -> None:
    """Nothing in the folder changes until all of it has come."""
    from mmt_scheduler.cli.transfer import with_progress

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mmt-", dir=folder) as scratch:
        archive.unpack(with_progress(chunks, "Copying", size), Path(scratch), archive.Limits())
        names = {path.name for path in Path(scratch).iterdir()}
        for path in [path for path in folder.iterdir() if path.name in names]:
            require(force, "--output", str(folder), f"it has a {path.name} already; --force replaces that")
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        for name in names:
            Path(scratch, name).rename(folder / name)
    if left_out:
        complain(f"Warning: left out {left_out} of its entries, which are special files or links that lead out of it.")
