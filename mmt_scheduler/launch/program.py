"""What a tenant runs: a script, a function or a command, and in what surroundings."""

import base64
import os
import pickle
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from syne_tune.constants import ST_CHECKPOINT_DIR, ST_CONFIG_JSON_FNAME_ARG
from syne_tune.util import dump_json_with_numpy

from mmt_scheduler.checks import check_flag, check_number, check_text, nearest_hint, refusal, require
from mmt_scheduler.launch import arguments, functions
from mmt_scheduler.launch.environment import checked_env
from mmt_scheduler.launch.functions import FUNCTION_NAME, Function
from mmt_scheduler.launch.plan import CHECKPOINT_DIR, CONFIG_FILE, FINISH_SECONDS, PYTHON, Plan
from mmt_scheduler.launch.training.imports import is_installed_path

FilePath = str | os.PathLike[str]
EntryPoint = FilePath | Function

MAX_PATTERN_LENGTH = 2_000


@dataclass(frozen=True, eq=False)
class Program:
    """The fields are `Tenant`'s. A journal gives a function that it could not store as `{"kind": "absent", ...}`."""

    entry_point: EntryPoint | Mapping[str, str] | None = None
    command: Sequence[str] | None = None
    cwd: FilePath | None = None
    env: Mapping[str, str] | None = None
    python: FilePath | None = None
    report_pattern: str | None = None
    warm: bool = True
    finish_seconds: float = FINISH_SECONDS

    def check(self, names: Collection[str], reported: list[str]) -> None:
        """All but the files, which may be gone by the time that a journal is read. `names` are a configuration's."""
        is_absent = isinstance(self.entry_point, Mapping) and self.entry_point.get("kind") == "absent"
        if callable(self.entry_point):
            functions.check_signature(self.entry_point)
        elif not is_absent:
            rule = 'it must be the path of a script, a function, or "module:function"'
            require(isinstance(self.entry_point, str | os.PathLike | None), "entry_point", self.entry_point, rule)
        if self.command is not None:
            require(self.entry_point is None, "command", self.command, "a tenant has that or an entry_point, not both")
            arguments.check_command(self.command, names)
        for name in ("cwd", "python"):
            if (path := getattr(self, name)) is not None:
                check_text(name, os.fspath(path) if isinstance(path, os.PathLike) else path)
        checked_env("env", self.env)
        check_flag("warm", self.warm)
        check_number("finish_seconds", self.finish_seconds, at_least=0)
        if self.report_pattern is not None:
            _check_pattern(self.report_pattern, reported)

    @property
    def is_given(self) -> bool:
        return self.entry_point is not None or self.command is not None

    @property
    def script(self) -> Path | None:
        """The Syne Tune script."""
        is_path = isinstance(self.entry_point, str | os.PathLike) and self.function_name is None
        return Path(str(self.entry_point)).absolute() if is_path else None

    @cached_property
    def function_name(self) -> str | None:
        entry = self.entry_point
        if callable(entry):
            return functions.name_of(entry)
        return entry if isinstance(entry, str) and FUNCTION_NAME.fullmatch(entry) and not _is_file(entry) else None

    @cached_property
    def pickle(self) -> functions.Pickle | None:
        """Of a function that cannot be named, as it is when first needed."""
        is_nameless = callable(self.entry_point) and self.function_name is None
        return functions.pickled(self.entry_point) if callable(self.entry_point) and is_nameless else None

    def stored_entry_point(self) -> Any:
        if callable(self.entry_point):
            name = getattr(self.entry_point, "__name__", type(self.entry_point).__name__)
            return self.function_name or {"kind": "absent", "name": name}
        return self.entry_point

    def check_files(self, argument: str = "entry_point") -> None:
        if isinstance(self.entry_point, Mapping):
            rule = "it was a Python function, which a journal cannot hold; pass the tenant again to continue"
            raise refusal(argument, self.entry_point.get("name"), rule)
        if self.script is not None or not self.is_given:
            given = None if self.entry_point is None else str(self.entry_point)
            rule = 'it must be the path of an existing script, a function, or "module:function"'
            require(given is not None and _is_file(given), argument, given, rule)
        require(self.cwd is None or Path(self.cwd).is_dir(), "cwd", str(self.cwd), "it must be an existing folder")
        _ = self.pickle  # making it checks it

    @cached_property
    def folder(self) -> Path | None:
        """That of the tenant's own code; None for a function of an installed package."""
        if self.script is not None:
            return self.script.parent
        if self.function_name is not None:
            return functions.folder_of(self.function_name.partition(":")[0], [str(self.cwd or "."), *sys.path])
        return functions.home_of(self.entry_point) if callable(self.entry_point) else Path(self.cwd or ".").absolute()

    def plan(self, config: Mapping[str, Any], listed: Collection[str], tenant_attr: str, *, as_json: bool) -> Plan:
        """With this machine's paths, and for a pickle its file's name. `listed` are the keys of `config_space`."""
        own = {name: value for name, value in config.items() if name != tenant_attr or name in listed}
        if self.command is not None:
            plan = self._command_plan(arguments.filled(self.command, own, listed))
        elif self.script is not None:
            words = [f"--{ST_CONFIG_JSON_FNAME_ARG}", CONFIG_FILE] if as_json else arguments.to_arguments(config)
            plan = Plan("script", str(self.script), [*words, f"--{ST_CHECKPOINT_DIR}", CHECKPOINT_DIR])
            plan.makes_checkpoint_dir, own = False, dict(config)  # Such a script may take the folder for a checkpoint.
        else:
            plan = self._function_plan(own)
        if any(CONFIG_FILE in word for word in plan.arguments):
            plan.config_json = dump_json_with_numpy(own)
        plan.cwd = None if self.cwd is None else str(Path(self.cwd).absolute())
        plan.python = None if self.python is None else os.fspath(self.python)
        plan.report_pattern, plan.warm, plan.finish_seconds = self.report_pattern, self.warm, self.finish_seconds
        return plan

    def _command_plan(self, words: list[str]) -> Plan:
        """`{python} train.py` is a script, and can start warm."""
        if len(words) > 1 and words[0] == PYTHON and words[1].endswith(".py"):
            folder = Path(self.cwd or ".").absolute()
            script = Path(os.path.normpath(folder / words[1]))
            if _is_file(script) and script.is_relative_to(folder):
                return Plan("script", str(script), words[2:])
        return Plan("command", arguments=words)

    def _function_plan(self, config: dict[str, Any]) -> Plan:
        plan = Plan("function", config=base64.b64encode(pickle.dumps(_plain(config), protocol=4)).decode())
        if self.pickle is None:
            plan.target = str(self.function_name)
            plan.modules = [plan.target.partition(":")[0]]
        else:
            plan.target, plan.modules = self.pickle.file_name, self.pickle.modules
            plan.cloudpickle = str(functions.CLOUDPICKLE)
        folders = [str(Path(folder).absolute()) for folder in (self.folder or self.cwd or ".", *sys.path)]
        plan.import_path = [folder for folder in dict.fromkeys(folders) if not is_installed_path(f"{folder}/")]
        return plan


def _check_pattern(pattern: Any, needed: list[str]) -> None:
    check_text("report_pattern", pattern)
    rule = f"it may have at most {MAX_PATTERN_LENGTH:,} characters"
    require(len(pattern) <= MAX_PATTERN_LENGTH, "report_pattern", pattern, rule)
    try:
        groups = re.compile(pattern).groupindex
    except (re.error, OverflowError, RecursionError) as error:
        raise refusal("report_pattern", pattern, f"it must be a regular expression ({error})") from None
    for name in needed:
        rule = f"it needs a named group, (?P<{name}>...), for {name!r}{nearest_hint(name, groups)}"
        require(name in groups, "report_pattern", pattern, rule)


def _is_file(path: FilePath) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  (Path.is_file raises at a name that is too long)


def _plain(value: Any) -> Any:
    """The worker's NumPy and pathlib may be other versions."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
