"""A training function in a form that another process can load: by its name if that works, and else as a pickle."""

import hashlib
import importlib.machinery
import inspect
import io
import pickle
import re
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.launch.training.imports import is_installed_path

Function = Callable[..., Any]

FUNCTION_NAME = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
CLOUDPICKLE = Path(cloudpickle.__file__).parent
_OUR_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class Pickle:
    content: bytes
    modules: list[str]  # those that it names

    @cached_property
    def file_name(self) -> str:
        return f"{hashlib.sha256(self.content).hexdigest()[:16]}.pickle"

    def save_in(self, folder: Path) -> Path:
        file = folder / self.file_name
        if not file.exists():
            folder.mkdir(parents=True, exist_ok=True)
            file.with_suffix(".new").write_bytes(self.content)
            file.with_suffix(".new").replace(file)
        return file


def check_signature(function: Function) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        signature = inspect.Signature()
    fits = any(_accepts(signature, count) for count in (1, 2))
    require(fits, "entry_point", function, "a function must take (config) or (config, trial)")
    is_lazy = inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function)
    require(not is_lazy, "entry_point", function, "a function must call trial.report or return, not yield or be async")


def name_of(function: Function) -> str | None:
    """Its "module:name", if a new process that imports that would get the same function."""
    name = f"{getattr(function, '__module__', '')}:{getattr(function, '__qualname__', '')}"
    module, _, path = name.partition(":")
    if not FUNCTION_NAME.fullmatch(name) or not _is_importable(module):
        return None
    found: Any = sys.modules[module]
    for part in path.split("."):
        found = getattr(found, part, None)
    return name if found is function else None


def folder_of(module: str, search: Sequence[str]) -> Path | None:
    """The entry of the search path with a module of the user's own. None for one that is installed, or missing."""
    top = module.partition(".")[0]
    for entry in (str(Path(entry).absolute()) for entry in search if top != _OUR_PACKAGE):
        if _find(module, entry) is not None:
            return None if is_installed_path(f"{entry}/") else Path(entry)
    return None


def home_of(function: Function) -> Path:
    """Where a function that cannot be named finds its user's modules: beside its file, or a notebook's folder."""
    inner = inspect.unwrap(getattr(function, "func", function))
    module = getattr(inner, "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    is_own = isinstance(file, str) and not is_installed_path(file)
    return folder_of(module, sys.path) or (Path(str(file)).absolute().parent if is_own else Path.cwd())


def pickled(function: Function) -> Pickle:
    """Two pickles in one: the version of Python, then the function with the classes that are defined in it."""
    module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    # cloudpickle would name a module that only this process can find, as test runners load them.
    by_value = module is not None and module.__name__ != "__main__" and not _is_importable(module.__name__)
    content = io.BytesIO(pickle.dumps(sys.version_info[:2], protocol=4))
    content.seek(0, io.SEEK_END)
    pickler = _Pickler(content)
    try:
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        pickler.dump((function, _Later(pickler.definitions)))
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        rule = f"it cannot be sent to another process ({error}); make what it needs inside it"
        raise refusal("entry_point", function, rule) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return Pickle(content.getvalue(), list(pickler.modules))


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: dict[str, None] = {}
        self.definitions: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, types.ModuleType):
            self.modules[value.__name__] = None
        elif isinstance(value, type | types.FunctionType) and reduced is NotImplemented:
            self.modules[value.__module__] = None
        elif isinstance(value, type | types.FunctionType) and value.__qualname__.isidentifier():
            self.definitions.append(value)
        return reduced


@dataclass
class _Later:
    """A list as it is when the pickler gets to it."""

    items: list[Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (tuple(self.items),)


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _is_importable(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    # A module that tunes while it is being imported would do so again in every trial.
    is_loading = getattr(getattr(sys.modules.get(module), "__spec__", None), "_initializing", False)
    if module == "__main__" or is_loading or not isinstance(file, str):
        return False
    found = (_find(module, str(Path(entry).absolute())) for entry in sys.path)
    is_ours = module.partition(".")[0] == _OUR_PACKAGE
    return is_ours or is_installed_path(file) or next(filter(None, found), None) == str(Path(file).absolute())


def _find(module: str, entry: str) -> str | None:
    """The module's file below an entry of the search path, with nothing imported."""
    *packages, last = module.split(".")
    spec = importlib.machinery.PathFinder.find_spec(last, [str(Path(entry, *packages))])
    return None if spec is None else spec.origin
