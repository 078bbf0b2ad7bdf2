"""Copies of a checkpoint folder: as it was at the latest report, to resume from, and at the best one, to hand over.

`steps.json` has an entry for each of the two, and is replaced atomically. An entry's `step` is that of its report,
`saved` the step at which the folder had last changed, and `copy` the name of a folder beside the file. A `copy` of null
means that the checkpoint folder itself is that state, so a trial at rest usually takes no extra room.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Dict, Tuple

INDEX = "steps.json"
STEPS_WITHIN = ".mmt-steps"  # where SageMaker's launcher publishes them, within the checkpoint folder
SYNC_MARKERS = (".sagemaker-uploaded", ".sagemaker-uploading")

Entry = Dict[str, Any]
Listing = Dict[str, Tuple[int, ...]]  # parents first


class Steps:
    def __init__(self, live: Path, root: Path) -> None:
        self._live, self._root = live, root
        root.mkdir(parents=True, exist_ok=True)
        self.last, self.best = self._read_index()
        self._copied: tuple[str | None, Listing] = None, {}  # the newest copy, and the folder as it was then

    def begin(self, *, resumable: bool) -> None:
        """Undo what a killed run left half written, and copy what this one is about to overwrite."""
        if not resumable:
            self.last = None
        elif self.last is None:
            self.last = {"step": 0, "saved": 0, "copy": None}
        else:
            self._restore(self.last["copy"])
        for entry in (self.last, self.best):
            if entry is not None and entry["copy"] is None:
                entry["copy"] = self._copy(entry["step"])
        self._write_index()

    def record(self, step: float, loss: float, report: dict[str, Any] | None, *, is_final: bool = False) -> None:
        """Without a `report` to resume from, only a best step is copied. Nothing overwrites a final one."""
        is_best = step > 0 and math.isfinite(loss) and (self.best is None or loss < self.best["loss"])
        if not is_best and report is None:
            return
        previous = self._copied[0]
        entry = {
            "step": step,
            "saved": step,
            "copy": None if is_final else self._copy(step),
            "is_empty": self.is_empty(),
        }
        if self.last is not None and not is_final and entry["copy"] == previous and not entry["is_empty"]:
            entry["saved"] = self.last["saved"]
        self.last = None if report is None else {**entry, "report": report}
        self.best = {**entry, "loss": loss} if is_best else self.best
        self._write_index()

    def close(self, *, undo: bool, last_step: float | None = None) -> None:
        """With `undo`, the folder goes back to its state at the latest report."""
        self.last, self.best = self._read_index()  # A signal may have cut a record short.
        last_step = self.last["step"] if self.last else last_step
        if undo and self.last is not None and self._copied != (self.last["copy"], self._listing()):
            self._restore(self.last["copy"])
        for entry in (self.last, self.best):
            if entry is not None and entry["step"] == last_step:
                # A function that is done may have saved its final model since.
                is_changed = self._copied != (entry["copy"], self._listing())
                entry.update(copy=None, saved=last_step if is_changed else entry["saved"])
        self._write_index()

    def is_empty(self) -> bool:
        return not self._listing()

    def _copy(self, step: float) -> str:
        """Files that have not changed are shared with the copy before. Users see its name, and take it for its step."""
        (previous, known), listing = self._copied, self._listing()
        if previous is not None and listing == known:
            return previous
        taken = [int(path.name) for path in self._root.iterdir() if path.name.isdecimal()]
        name = str(max(1 + max(taken, default=-1), int(min(step, sys.maxsize))))
        (self._root / name).mkdir()
        for path, signature in listing.items():
            if not (
                known.get(path) == signature and _link(self._root / str(previous) / path, self._root / name / path)
            ):
                _copy_entry(self._live / path, self._root / name / path)
        self._remember(name, listing)
        return name

    def _restore(self, name: str | None) -> None:
        if name is None:
            return
        (self._root / name).mkdir(exist_ok=True)  # S3 keeps no empty folders.
        for path in reversed(list(self._listing())):
            _remove(self._live / path)
        for path in _listing(self._root / name):
            _copy_entry(self._root / name / path, self._live / path)
        self._remember(name, self._listing())

    def _remember(self, name: str, listing: Listing) -> None:
        for path, signature in listing.items():
            if stat.S_ISREG(signature[0]) and self._copied[1].get(path) != signature:
                # File times tick in milliseconds or slower. Set back, this one differs from that of any later write.
                with suppress(OSError):
                    os.utime(self._live / path, ns=(signature[-1] - 1,) * 2)
        self._copied = name, self._listing()

    def _listing(self) -> Listing:
        return _listing(self._live)

    def _read_index(self) -> tuple[Entry | None, Entry | None]:
        try:
            index = json.loads((self._root / INDEX).read_text())
        except (OSError, ValueError):
            index = {}
        return index.get("last"), index.get("best")

    def _write_index(self) -> None:
        draft = self._root / f"{INDEX}.new"
        draft.write_text(json.dumps({"last": self.last, "best": self.best}))
        draft.replace(self._root / INDEX)
        kept = {entry["copy"] for entry in (self.last, self.best) if entry is not None}
        for path in self._root.iterdir():
            if path.name.isdecimal() and path.name not in kept:
                shutil.rmtree(path, ignore_errors=True)
        if self._copied[0] not in kept:
            self._copied = None, {}


def _listing(root: Path) -> Listing:
    listing: Listing = {}
    for folder, folders, files in os.walk(root):
        folders[:] = [name for name in folders if Path(folder, name) != root / STEPS_WITHIN]
        for path in (Path(folder, name) for name in folders + files if not name.endswith(SYNC_MARKERS)):
            with suppress(FileNotFoundError):
                status = path.lstat()
                details = () if stat.S_ISDIR(status.st_mode) else (status.st_ino, status.st_size, status.st_mtime_ns)
                listing[str(path.relative_to(root))] = (status.st_mode, *details)
    return listing


def _link(source: Path, target: Path) -> bool:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):  # a folder, or a file system without hard links
        return False
    return True


def _copy_entry(source: Path, target: Path) -> None:
    with suppress(FileNotFoundError):  # Another thread may be rotating its files.
        if source.is_symlink():
            # A link such as `latest` must lead to the copy's own file.
            goal = os.readlink(source)
            is_nearby = source.parent in Path(goal).parents
            target.symlink_to(os.path.relpath(goal, source.parent) if is_nearby else goal)
        elif source.is_dir():
            target.mkdir(exist_ok=True)
        elif source.is_file():
            shutil.copy2(source, target)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
