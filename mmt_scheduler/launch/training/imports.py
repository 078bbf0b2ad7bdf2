"""What a template can import ahead of a program without changing what that program does."""

from __future__ import annotations

import ast
import dis
import gc
import importlib
import importlib.machinery
import importlib.util
import os
import re
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# After a module of the tenant's own that does any of this, packages may import differently.
_PREPARES_IMPORTS = re.compile(
    r"environ\[[^\]]*\]\s*\+?=[^=]|environ\.(update|setdefault|pop)|putenv|load_dotenv|sys\.(path|modules)|monkey"
)
_IMPORT_OPERATIONS = ("IMPORT_", "LOAD_CONST", "LOAD_SMALL_INT", "STORE_", "POP_TOP", "RESUME", "NOP", "SWAP", "ROT_")
_STANDARD_LIBRARY = f"{Path(os.__file__).parent}/"
_PROLOGUE = ("MAKE_CELL", "COPY_FREE_VARS", "EXTENDED_ARG", "CACHE")


class Unsafe(Exception):
    """Runs must not be forked from this process."""


class Preloader:
    """Imports installed packages. The tenant's own modules are only read, for the packages that they import first."""

    def __init__(self, own_folder: str) -> None:
        self._own_folder = own_folder
        self.read: set[Path] = set()
        self._must_stop = False

    def preload_source(self, path: Path, package: str = "") -> None:
        if path in self.read:
            return
        self.read.add(path)
        try:
            source = path.read_bytes()
            names = list(_leading_imports(ast.parse(source), package))
        except (OSError, SyntaxError, ValueError):  # The run will say so.
            self._must_stop = True
            return
        self.preload(names)
        self._must_stop |= bool(_PREPARES_IMPORTS.search(source.decode(errors="replace")))

    def preload(self, names: Iterable[str]) -> None:
        for name in names:
            if self._must_stop:
                return
            top = name.partition(".")[0]
            spec = importlib.machinery.PathFinder.find_spec(top, [self._own_folder])
            is_own = spec is not None and (spec.origin is not None or importlib.util.find_spec(top) == spec)
            if not is_own:
                self._import(name)
            elif top in sys.modules and not _is_within(sys.modules[top], self._own_folder):
                raise Unsafe(f"its own module {top!r} has the name of one that a template needs")
            else:
                self._read_own(name)

    def _import(self, name: str) -> None:
        parent, _, last = name.rpartition(".")
        try:
            if parent and hasattr(importlib.import_module(parent), last):
                return
            importlib.import_module(name)
        except Exception:  # The run will meet the same error, in its proper place.
            self._must_stop = True

    def _read_own(self, name: str) -> None:
        parts = name.split(".")
        for depth in range(1, len(parts) + 1):
            stem = Path(self._own_folder, *parts[:depth])
            if (stem / "__init__.py").is_file():
                self.preload_source(stem / "__init__.py", ".".join(parts[:depth]))
            elif stem.with_suffix(".py").is_file():
                self.preload_source(stem.with_suffix(".py"), ".".join(parts[: depth - 1]))


def opening_imports(function: Any) -> Iterator[str]:
    """Those at the top of a function's body, where a notebook's functions often have them."""
    code = getattr(function, "__code__", None)
    for instruction in dis.get_instructions(code) if isinstance(code, types.CodeType) else ():
        if not instruction.opname.startswith(_IMPORT_OPERATIONS + _PROLOGUE):
            return
        if instruction.opname == "IMPORT_NAME" and instruction.argval:
            yield instruction.argval


def is_installed(module: object) -> bool:
    """As opposed to source that somebody may be editing."""
    path = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
    return not isinstance(path, str) or is_installed_path(path)


def is_installed_path(path: str) -> bool:
    return path.startswith(_STANDARD_LIBRARY) or "-packages/" in path


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Imports make many objects and little garbage. Looking for it takes a tenth of PyTorch's."""
    usual = gc.get_threshold()
    gc.set_threshold(*(rare := (100_000, *usual[1:])))
    try:
        yield
    finally:
        if gc.get_threshold() == rare:  # Otherwise the imported code has chosen its own.
            gc.set_threshold(*usual)


@contextmanager
def noting_variables(read: set[str]) -> Iterator[None]:
    """Add the names of the environment variables that Python code looks up."""
    original = type(os.environ)

    class Noting(original):  # type: ignore[valid-type,misc]
        def __getitem__(self, name: str) -> str:
            read.add(name)
            return super().__getitem__(name)

    os.environ.__class__ = Noting
    try:
        yield
    finally:
        os.environ.__class__ = original


def _leading_imports(tree: ast.Module, package: str) -> Iterator[str]:
    for statement in tree.body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            with suppress(ImportError, ValueError):
                module = importlib.util.resolve_name("." * statement.level + (statement.module or ""), package)
                yield from (module if alias.name == "*" else f"{module}.{alias.name}" for alias in statement.names)
        elif not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)):
            return


def _is_within(module: types.ModuleType, folder: str) -> bool:
    return str(getattr(module, "__file__", None) or folder).startswith(folder)
