"""Getting a checkpoint into S3 whole, and knowing whether it got there.

SageMaker uploads a folder's files while the job runs, in any order, and puts a marker beside each when its upload ends.
So a marker proves nothing about a file that was overwritten meanwhile.

A function's copies are made elsewhere, and published here under names that are never used twice. Their index follows
once they are up, and only then do the copies before them go: whenever a job dies, S3 has a whole step.

A script writes into the folder itself. Once it has ended its files are sent again, and a record says whether that
was seen through, and what they should hold.
"""

from __future__ import annotations

import itertools
import json
import math
import os
import shutil
import threading
import time
import zlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Dict, Tuple

UPLOADED, UPLOADING, IGNORED = ".sagemaker-uploaded", ".sagemaker-uploading", ".sagemaker-ignore"
KEPT, INDEX, RECORD = ".mmt-steps", "steps.json", "upload.json"  # a folder within the checkpoint's, and two files in it
SLOWEST_BYTES_A_SECOND = 1e6
POLL_SECONDS = 0.05

Listing = Dict[str, Tuple[int, int]]  # each file's size and time


class _TooSlow(Exception):
    pass


class Uploads:
    """`folder` is the one that SageMaker uploads, and `steps` is where a function keeps its copies."""

    def __init__(self, folder: Path, steps: Path, patience: float) -> None:
        self._folder, self._kept, self._steps, self._patience = folder, folder / KEPT, steps, patience
        self.deadline = self._ended_at = math.inf
        self._published: dict[str, Listing] = {}  # by the copy's name
        self._index: Any = None  # the function's, as last published
        self._own_files: set[Path] = set()
        self._publisher = threading.Thread(target=self._follow, daemon=True)

    def begin(self) -> None:
        """Take over what SageMaker has downloaded."""
        names = [path.name for path in self._kept.glob("*") if path.name.isdecimal()]
        self._numbers = itertools.count(1 + max(map(int, names), default=0))
        record, self._index = _read(self._kept / RECORD), _read(self._kept / INDEX)
        self._was_whole = record is None or record["is_whole"]
        if self._index is not None:
            self._steps.mkdir(parents=True)
            for name in _copies_in(self._index) & set(names):
                shutil.copytree(self._kept / name, self._steps / name)
                self._published[name] = _listing(self._steps / name)
            shutil.copy(self._kept / INDEX, self._steps)
        elif record is not None and record["files"] is not None:
            self._check(record["files"])
        if record is not None:
            self._write(RECORD, {"is_whole": False, "files": None})
        self._found = _listing(self._folder)
        self._publisher.start()

    def finish(self) -> bool:
        """Returns whether S3 has it all."""
        self._ended_at = time.monotonic()
        self._publisher.join()
        files = _listing(self._folder)
        changed = [self._folder / name for name, status in files.items() if status != self._found.get(name)]
        with suppress(_TooSlow):
            self._publish(is_final=True)
            if not files and not self._kept.exists():
                return True
            sums = None if self._index else {name: _checksum(self._folder / name) for name in files}
            if sums is not None:
                self._write(RECORD, {"is_whole": False, "files": sums})
                self._wait_for(changed)
                for file in changed:  # Whatever upload ends next began after the last write.
                    _marker(file).unlink(missing_ok=True)
                    with suppress(PermissionError):
                        file.open("ab").close()
                    os.utime(file)
                self._wait_for(changed)
            is_whole = self._was_whole or bool(changed)
            self._wait_for([self._write(RECORD, {"is_whole": is_whole, "files": sums})])
            with suppress(_TooSlow):  # A function's are in its copies already.
                self._wait_for(changed)
            return bool(is_whole)
        return False

    def _check(self, sums: dict[str, int]) -> None:
        """One old file is an earlier checkpoint. Among several it may make a mixture that never was one."""
        found = _listing(self._folder)
        stale = [name for name in sums if name not in found or _checksum(self._folder / name) != sums[name]]
        self._was_whole = not stale
        is_mixed = bool(stale) and len(sums) > 1
        if stale:
            outcome = "so it starts without one" if is_mixed else "so it starts from an earlier one, if any"
            print(f"The last upload of this trial's checkpoint lacks {stale[0]!r}, {outcome}.", flush=True)
        for name in found:
            if is_mixed or (not stale and name not in sums):
                (self._folder / name).unlink()

    def _follow(self) -> None:
        while self._ended_at == math.inf:
            with suppress(OSError, _TooSlow):  # The function may have just dropped a copy for a newer one.
                self._publish(is_final=False)
            time.sleep(POLL_SECONDS)

    def _publish(self, *, is_final: bool) -> None:
        """Steps that come and go during an upload are skipped."""
        index = _read(self._steps / INDEX)
        entries = {role: entry for role, entry in (index or {}).items() if entry}
        # An entry without a copy stands for the folder itself, which is sure to be at rest only at the end.
        if index is None or index == self._index or not (is_final or all(one["copy"] for one in entries.values())):
            return
        names = {
            role: self._copy(self._steps / entry["copy"] if entry["copy"] else self._folder)
            for role, entry in entries.items()
        }
        if not _copies_in(index) <= _copies_in(_read(self._steps / INDEX)):  # One was removed while it was copied.
            self._drop(set(names.values()) - _copies_in(_read(self._kept / INDEX)))
            return
        self._wait_for(self._own_files)
        published = {role: entry and {**entry, "copy": names[role]} for role, entry in index.items()}
        self._wait_for([self._write(INDEX, published)])
        self._index = index
        self._drop({path.name for path in self._kept.iterdir() if path.name.isdecimal()} - _copies_in(published))

    def _drop(self, names: Iterable[str]) -> None:
        for name in names:
            self._published.pop(name, None)
            self._own_files = {file for file in self._own_files if self._kept / name not in file.parents}
            shutil.rmtree(self._kept / name, ignore_errors=True)

    def _copy(self, source: Path) -> str:
        listing = _listing(source)
        for name, known in self._published.items():
            if _are_alike(listing, known):
                return name
        name = str(next(self._numbers))
        for path in listing:
            shutil.copyfile(source / path, draft := _draft(self._kept / name / path))
            draft.replace(self._kept / name / path)
        self._own_files |= {self._kept / name / path for path in listing}
        self._published[name] = listing
        return name

    def _write(self, name: str, content: Any) -> Path:
        file = self._kept / name
        self._wait_for(self._own_files & {file})
        _marker(file).unlink(missing_ok=True)
        _draft(file).write_text(json.dumps(content))
        _draft(file).replace(file)
        self._own_files.add(file)
        return file

    def _wait_for(self, files: Collection[Path]) -> None:
        began = time.monotonic()
        allowed = self._patience + sum(file.stat().st_size for file in files) / SLOWEST_BYTES_A_SECOND
        while files := [file for file in files if not _is_marked(file)]:
            if time.monotonic() > min(self.deadline, max(began, self._ended_at) + allowed):
                raise _TooSlow
            time.sleep(POLL_SECONDS)


def _marker(file: Path) -> Path:
    return file.with_name(file.name + UPLOADED)


def _is_marked(file: Path) -> bool:
    try:
        return _marker(file).stat().st_mtime_ns >= file.stat().st_mtime_ns
    except FileNotFoundError:
        return False


def _draft(file: Path) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    return file.with_name(file.name + IGNORED)


def _copies_in(index: Any) -> set[str]:
    return {entry["copy"] for entry in (index or {}).values() if entry}


def _read(file: Path) -> Any:
    try:
        return json.loads(file.read_text())
    except (OSError, ValueError):
        return None


def _listing(root: Path) -> Listing:
    files = (path for path in root.rglob("*") if path.is_file() and not path.is_symlink())
    return {
        str(file.relative_to(root)): (file.stat().st_size, file.stat().st_mtime_ns)
        for file in files
        if not file.name.endswith((UPLOADED, UPLOADING, IGNORED)) and root / KEPT not in file.parents
    }


def _are_alike(one: Listing, other: Listing) -> bool:
    """A file that has been copied is set back by a nanosecond."""
    return one.keys() == other.keys() and all(
        size == other[name][0] and abs(modified - other[name][1]) < 1000 for name, (size, modified) in one.items()
    )


def _checksum(file: Path) -> int:
    total = 0
    with file.open("rb") as stream:
        while data := stream.read(1 << 20):
            total = zlib.crc32(data, total)
    return total
