"""Packages import much of themselves only when they are used. Runs note that, and their template catches up."""

from __future__ import annotations

import importlib
import json
import os
import sys
from contextlib import suppress

from mmt_scheduler.launch.training.imports import Unsafe, is_installed, noting_variables


class LazyImports:
    def __init__(self) -> None:
        self._notes, self._inlet = os.pipe()
        for descriptor in (self._notes, self._inlet):
            os.set_blocking(descriptor, False)
        self._unfinished = b""
        self._tried: set[str] = set()
        self._variables_read: set[str] = set()
        self._variables_changed: set[str] = set()  # by runs
        self._own_changes: set[str] = set()  # by the packages themselves

    def fileno(self) -> int:
        return self._notes

    def catch_up(self) -> bool:
        """In the template. Returns whether it imported anything."""
        *notes, self._unfinished = (self._unfinished + os.read(self._notes, 1 << 16)).split(b"\n")
        count = len(sys.modules)
        for name, changed in map(json.loads, notes):
            self._variables_changed.update(changed)
            if name not in self._tried and name not in sys.modules:
                self._tried.add(name)
                with noting_variables(self._variables_read), suppress(Exception):
                    before = dict(os.environ._data)  # type: ignore[attr-defined]
                    importlib.import_module(name)
                    self._own_changes.update(_changed(before))
        if both := self._variables_read & self._variables_changed - self._own_changes:
            raise Unsafe(f"it sets {min(both)}, which a package reads when it is imported")
        return len(sys.modules) > count

    def take_stock(self) -> None:
        """In the template, after any imports."""
        self._packages = {name for name, module in sys.modules.items() if "." not in name and is_installed(module)}

    def take_notes(self) -> None:
        """In a run: note each further module of the installed packages that the template has."""
        os.close(self._notes)
        self._environment = dict(os.environ._data)  # type: ignore[attr-defined]
        self._pipe = os.fstat(self._inlet).st_ino
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name.partition(".")[0] in self._packages:
            with suppress(OSError):
                if os.fstat(self._inlet).st_ino == self._pipe:  # The script may have closed it.
                    os.write(self._inlet, json.dumps([name, _changed(self._environment)[:20]]).encode() + b"\n")


def _changed(before: dict[bytes, bytes]) -> list[str]:
    now = os.environ._data  # type: ignore[attr-defined]
    return [os.fsdecode(name) for name, _ in before.items() ^ now.items()]
