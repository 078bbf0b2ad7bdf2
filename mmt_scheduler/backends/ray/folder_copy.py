"""Keeping a copy of a folder up to date on another machine. Nodes get this module by value: see ``worker``."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

PART_BYTES = 8 << 20
ATTEMPTS = 3

Message = tuple[Any, ...]  # A kind, then its arguments.
Listing = dict[str, tuple[int, int, int, int]]  # Each entry's mode, inode, size and time of change, parents first.


class FolderSender:
    """Describes a folder to a ``FolderReceiver``, sending only the files that it does not have yet."""

    def __init__(self, root: Path, *, is_known: bool = False) -> None:
        self._root = root
        self._sent = _listing(root) if is_known else {}

    def changes(self) -> Iterator[Message]:
        """Nothing takes effect before the last message, so the copy is never half new."""
        for _ in range(ATTEMPTS):
            listing = _listing(self._root)
            if listing == self._sent:
                return
            with suppress(FileNotFoundError):  # A running script renames and removes files as we go.
                yield ("begin",)
                for name in listing:
                    yield from self._describe(name, listing)
                yield ("commit",)
                self._sent = listing
                return

    def _describe(self, name: str, listing: Listing) -> Iterator[Message]:
        path, mode = self._root / name, listing[name][0]
        if stat.S_ISDIR(mode):
            yield "folder", name
        elif stat.S_ISLNK(mode):
            target = path.readlink()
            is_inside = target.is_relative_to(self._root)  # The copy's root is elsewhere.
            yield "link", name, os.path.relpath(target, path.parent) if is_inside else str(target)
        elif stat.S_ISREG(mode) and listing[name] == self._sent.get(name):
            yield "keep", name
        elif stat.S_ISREG(mode):
            with path.open("rb") as file:
                status = os.fstat(file.fileno())
                if status.st_ino != listing[name][1]:  # It may name files that the listing lacks.
                    raise FileNotFoundError(path)
                for _ in range(0, max(status.st_size, 1), PART_BYTES):
                    yield "append", name, file.read(PART_BYTES)
            yield "stamp", name, stat.S_IMODE(status.st_mode), status.st_mtime_ns


class FolderReceiver:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._draft, self._previous = root.with_name(f".{root.name}.new"), root.with_name(f".{root.name}.old")

    def take(self, message: Message) -> None:
        match message:
            case ("begin",):
                shutil.rmtree(self._draft, ignore_errors=True)
                self._draft.mkdir(parents=True)
            case "folder", name:
                (self._draft / name).mkdir()
            case "link", name, target:
                (self._draft / name).symlink_to(target)
            case "keep", name:
                _link_or_copy(self._root / name, self._draft / name)
            case "append", name, data:
                with (self._draft / name).open("ab") as file:
                    file.write(data)
            case "stamp", name, mode, modified:  # Scripts often pick their latest checkpoint by its time.
                (self._draft / name).chmod(mode)
                os.utime(self._draft / name, ns=(modified, modified))
            case ("commit",):
                if self._root.exists():
                    self._root.rename(self._previous)
                self._draft.rename(self._root)
                self.tidy()

    def tidy(self) -> None:
        """Leave only the last whole copy, wherever a transfer was cut off."""
        if self._previous.exists() and not self._root.exists():
            self._previous.rename(self._root)
        for leftover in (self._draft, self._previous):
            shutil.rmtree(leftover, ignore_errors=True)


def _listing(root: Path) -> Listing:
    listing = {}
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in folders + files):
            with suppress(FileNotFoundError):
                status = path.lstat()
                listing[str(path.relative_to(root))] = status.st_mode, status.st_ino, status.st_size, status.st_ctime_ns
    return listing


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # Not every file system has hard links.
        shutil.copy2(source, target)
