"""A tenant's code and this package, packed for a machine that has neither.

Unpacked in one folder there, they are `code/`, a function's pickle, `runtime/mmt_scheduler` and `vendor/`.
"""

import functools
import hashlib
import io
import os
import tarfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.launch.functions import CLOUDPICKLE
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.program import FilePath, Program

MAX_MEGABYTES = 100
JOURNAL = "journal.sqlite"
NEVER_SHIPPED = (".*", "__pycache__", f"{JOURNAL}*")
MARKS_OF_OTHER_FOLDERS = ("pyvenv.cfg", "conda-meta", JOURNAL, "tuner.dill")  # Environments, and runs past or present.
CODE, RUNTIME, VENDOR = "code", "runtime", "vendor"


class Code:
    """The program's folder and its `cwd`, or the `source_dir` around them, without the folder of the `trials`."""

    def __init__(self, program: Program, trials: Path, source_dir: FilePath = ".", exclude: Sequence[str] = ()) -> None:
        self._program = program
        folders = [Path(folder).resolve() for folder in (program.folder, program.cwd) if folder is not None]
        self._root = None if not folders else Path(os.path.commonpath([(folders[0] / source_dir).resolve(), *folders]))
        if folders:
            held = program.script.name if program.script else "the code"
            rule = f"it must be a folder that holds {held}, and is taken from that one's own folder"
            is_around = folders[0].is_relative_to((folders[0] / source_dir).resolve())
            require(is_around, "backend_options.source_dir", os.fspath(source_dir), rule)
        self._files: dict[Path, os.stat_result] = {}
        if self._root is not None:
            script = [] if program.script is None else [folders[0] / program.script.name]
            self._list([*script], _files(self._root, [*NEVER_SHIPPED, *exclude], trials.resolve()))

    @functools.cached_property
    def version(self) -> str:
        """Changes when a file does."""
        listing = [(str(file), status.st_size, status.st_mtime_ns) for file, status in self._files.items()]
        pickle = self._program.pickle
        return hashlib.sha256(ascii([listing, pickle and pickle.file_name]).encode()).hexdigest()[:16]

    @functools.cached_property
    def archive(self) -> bytes:
        pickle = self._program.pickle
        files = {self._shipped(str(file)): file for file in self._files}
        return _archive(files, {} if pickle is None else {pickle.file_name: pickle.content})

    def adapted(self, plan: Plan) -> Plan:
        """With paths relative to where the archives are unpacked."""
        shipped = [self._shipped(entry) for entry in plan.import_path if self._holds(entry)]
        target = Path(plan.target)
        return replace(
            plan,
            target=f"{self._shipped(str(target.parent.resolve()))}/{target.name}"
            if plan.kind == "script"
            else plan.target,
            cwd=CODE if plan.cwd is None else self._shipped(str(Path(plan.cwd).resolve())),
            import_path=shipped or [CODE] * (plan.kind == "function"),
            cloudpickle=plan.cloudpickle and f"{VENDOR}/cloudpickle",
        )

    def _holds(self, folder: str) -> bool:
        return self._root is not None and Path(folder).is_relative_to(self._root)

    def _shipped(self, path: str) -> str:
        assert self._root is not None
        return str(Path(CODE, Path(path).relative_to(self._root)))

    def _list(self, *groups: Sequence[Path] | Iterator[Path]) -> None:
        size = 0
        for path in (path for group in groups for path in group if path not in self._files):
            with suppress(FileNotFoundError):
                self._files[path] = path.stat()
                size += self._files[path].st_size
            if size > MAX_MEGABYTES * 1e6:
                rule = f"{path.name} takes its folder past {MAX_MEGABYTES} MB; keep data where the workers can read it"
                raise refusal("entry_point" if self._program.command is None else "cwd", str(self._root), rule)


@functools.cache
def runtime_archive() -> bytes:
    package = Path(__file__).parents[1]
    files = {
        f"{place}/{file.relative_to(folder.parent)}": file
        for place, folder in ((RUNTIME, package), (VENDOR, CLOUDPICKLE))
        for file in sorted(folder.rglob("*.py"))
    }
    return _archive(files, {})


def unpack(archive: bytes, folder: Path) -> None:
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        tar.extractall(folder)


def _archive(files: Mapping[str, Path], contents: Mapping[str, bytes]) -> bytes:
    """Only regular files, with their modes, and the folder `code` even if that is empty."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz", compresslevel=1, dereference=True) as tar:
        folder = tarfile.TarInfo(CODE)
        folder.type, folder.mode = tarfile.DIRTYPE, 0o755
        tar.addfile(folder)
        for name, path in files.items():
            with suppress(FileNotFoundError):
                tar.add(path, name)
        for name, content in contents.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return archive.getvalue()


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
