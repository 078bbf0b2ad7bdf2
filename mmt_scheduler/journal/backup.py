"""A copy of a run's directory that can be continued, made while its controller may be running."""

import os
import shutil
import sqlite3
import stat
from contextlib import closing, suppress
from pathlib import Path

from mmt_scheduler.checks import require
from mmt_scheduler.journal import lock
from mmt_scheduler.journal.database import FILE_NAME, RESERVE, TRIALS, connect, explained
from mmt_scheduler.launch.training.steps import INDEX
from mmt_scheduler.launch.trial_folder import TrialFolder

ATTEMPTS = 5
_NOT_COPIED = (lock.FILE_NAME, RESERVE, TRIALS)


def back_up(directory: str | os.PathLike[str], target: str | os.PathLike[str], *, trials: bool = True) -> None:
    """The journal is taken first, so that no checkpoint in the copy is older than what the journal says of it."""
    directory, target = Path(directory), Path(target)
    is_free = not target.exists() or (target.is_dir() and not any(target.iterdir()))
    require(is_free, "target", str(target), "it must be a new or empty folder")
    require(not target.resolve().is_relative_to(directory.resolve()), "target", str(target), "it is within the run")
    with closing(connect(directory)) as journal:
        target.mkdir(parents=True, exist_ok=True)
        unfinished = target / f"{FILE_NAME}.unfinished"  # A backup that is cut off must not pass for a whole one.
        _copy_database(journal, unfinished, directory / FILE_NAME)
    for path in directory.iterdir():
        if path.suffix == ".sqlite" and not path.name.startswith("journal"):
            with explained(path), closing(sqlite3.connect(path)) as connection:
                _copy_database(connection, target / path.name, path)
        elif ".sqlite" not in path.name and path.name not in _NOT_COPIED:
            _copy(path, target / path.name)
    if (directory / TRIALS).is_dir():
        (target / TRIALS).mkdir()
        for path in (directory / TRIALS).iterdir():
            if path.is_file():
                _copy(path, target / TRIALS / path.name)
            elif trials and path.name.isdecimal():
                _copy_trial(TrialFolder(path), target / TRIALS / path.name)
    unfinished.rename(target / FILE_NAME)


def _copy_database(source: sqlite3.Connection, target: Path, origin: Path) -> None:
    target.touch(mode=stat.S_IMODE(origin.stat().st_mode) | stat.S_IWUSR)
    with explained(origin), closing(sqlite3.connect(target)) as copy:
        source.backup(copy)


def _copy_trial(folder: TrialFolder, target: Path) -> None:
    """Again if the trial reported meanwhile, which replaces the copy that it would resume from."""
    for _ in range(ATTEMPTS):
        before = _version(folder.steps / INDEX)
        shutil.rmtree(target, ignore_errors=True)
        _copy(folder.path, target)
        if _version(folder.steps / INDEX) == before:
            return
    for inconsistent in (TrialFolder(target).steps, TrialFolder(target).checkpoints):  # It will train from the start.
        shutil.rmtree(inconsistent, ignore_errors=True)


def _version(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        return path.lstat().st_ino, path.lstat().st_mtime_ns
    return None


def _copy(source: Path, target: Path) -> None:
    """Links stay links, and what vanishes on the way is left out."""
    with suppress(FileNotFoundError):
        if source.is_symlink() or source.is_file():
            shutil.copy2(source, target, follow_symlinks=False)
        elif source.is_dir():
            target.mkdir()
            for path in source.iterdir():
                _copy(path, target / path.name)
