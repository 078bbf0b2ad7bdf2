"""`mmt best`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from mmt_scheduler import journal
from mmt_scheduler.checks import require
from mmt_scheduler.cli import exports
from mmt_scheduler.cli.arguments import Directory, Name
from mmt_scheduler.pool import tables
from mmt_scheduler.text_files import printable

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="Copy its checkpoint into this folder.")
]


def best(
    directory: Directory,
    name: Name,
    output: Output = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that the folder has already.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for a program.")] = False,
) -> None:
    """Show a tenant's best configuration, and hand over its checkpoint."""
    state = journal.read_state(directory)
    study = state.study(name)
    found = exports.best_with_checkpoint(state, study, directory)
    require(found is not None, "NAME", name, "that tenant has no result yet")
    assert found is not None
    others = tables.other_values(state, state.labelled(found.trial_id).id)
    if output is not None:
        require(found.checkpoint is not None, "--output", str(output), f"trial {found.trial_id} has no checkpoint")
        _copy(found.checkpoint or "", output, force=force)
    if as_json:
        typer.echo(exports.strict_json({**vars(found), "reported": others}))
        return
    level = "" if found.resource is None else f", {study.tenant.resource_attr} {found.resource:g}"
    lines = [f"{study.tenant.metric} {found.value:.6g} (trial {found.trial_id}{level})"]
    lines += [f"  {key} = {value}" for key, value in found.config.items()]
    if others:
        lines += ["It also reported " + ", ".join(f"{key} {value:.6g}" for key, value in others.items())]
    if found.checkpoint is not None:
        place = f"Checkpoint: {found.checkpoint}" if output is None else f"Copied its checkpoint to {output}"
        lines += [place + exports.step_held(found, study.tenant)]
    typer.echo(printable("\n".join(lines)))


def _copy(checkpoint: Path | str, folder: Path, *, force: bool) -> None:
    if isinstance(checkpoint, Path):
        is_inside = folder.resolve().is_relative_to(checkpoint.resolve())
        require(not is_inside, "--output", str(folder), "it is within the checkpoint")
        _make_room([entry.name for entry in checkpoint.iterdir()], folder, force=force)
        shutil.copytree(checkpoint, folder, symlinks=True, dirs_exist_ok=True)
        return
    from mmt_scheduler.backends.sagemaker.aws import Aws, Timer
    from mmt_scheduler.backends.sagemaker.storage import Storage

    aws = Aws(None, None, Timer())
    names = aws.insist(lambda: Storage(aws).sizes(checkpoint))
    _make_room([name.partition("/")[0] for name in names], folder, force=force)
    aws.insist(lambda: Storage(aws).download(checkpoint, folder))


def _make_room(names: list[str], folder: Path, *, force: bool) -> None:
    for path in folder.iterdir() if folder.exists() else ():
        if path.name in names:
            require(force, "--output", str(folder), f"it has a {path.name} already; --force replaces that")
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
