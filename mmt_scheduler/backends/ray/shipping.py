"""A tenant's code, packed for the nodes."""

import io
import os
import tarfile
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.backends.ray.needs import Options
from mmt_scheduler.checks import refusal, require
from mmt_scheduler.journal.database import FILE_NAME as JOURNAL

MAX_MEGABYTES = 100
NEVER_SHIPPED = (".*", "__pycache__", f"{JOURNAL}*")
MARKS_OF_OTHER_FOLDERS = ("pyvenv.cfg", "conda-meta", JOURNAL, "tuner.dill")  # Environments, and runs past or present.


class Code(NamedTuple):
    id: str
    archive: bytes
    script: str  # Its path within the archive.


def pack(script: Path, options: Options, trials: Path) -> Code:
    """The script's folder, or the ``source_dir`` around it, without the folder of the ``trials``."""
    root, script = (script.parent / options.source_dir).resolve(), script.parent.resolve() / script.name
    rule = f"it must be a folder that holds {script.name}, and is taken from that script's own folder"
    require(script.is_relative_to(root), "backend_options.source_dir", os.fspath(options.source_dir), rule)
    archive, size = io.BytesIO(), 0
    with tarfile.open(fileobj=archive, mode="w", dereference=True) as tar:
        for path in dict.fromkeys([script, *_files(root, [*NEVER_SHIPPED, *options.exclude], trials.resolve())]):
            name = str(path.relative_to(root))
            size += path.stat().st_size
            if size > MAX_MEGABYTES * 1e6:
                rule = f"{name} takes its folder past {MAX_MEGABYTES} MB; leave data out with backend_options.exclude"
                raise refusal("entry_point", str(script), rule)
            tar.add(path, name)
    return Code(uuid.uuid4().hex, archive.getvalue(), str(script.relative_to(root)))


def _files(folder: Path, excluded: Sequence[str], trials: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Follows links, except back to a folder ``above``."""
    above = (*above, folder.resolve())
    for path in sorted(folder.iterdir()):
        if any(map(path.match, excluded)):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in (trials, *above) and not _is_marked(path):
            yield from _files(path, excluded, trials, above)


def _is_marked(folder: Path) -> bool:
    return any((folder / mark).exists() for mark in MARKS_OF_OTHER_FOLDERS)
