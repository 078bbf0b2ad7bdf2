"""Running a tenant's function or script in this interpreter."""

from __future__ import annotations

import base64
import builtins
import importlib
import importlib.machinery
import inspect
import os
import pickle
import sys
import types
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from mmt_scheduler.launch import boot
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.training import script_steps
from mmt_scheduler.launch.training.trial import current_plan, current_trial, report_returned

_OUR_CODE = str(Path(boot.PATH).parent)


def main() -> None:
    """A function's cold start."""
    plan = current_plan()
    assert plan is not None
    set_up_imports(plan)
    sys.exit(run(plan))


def set_up_imports(plan: Plan) -> None:
    own = [str(Path(plan.target).resolve().parent)] if plan.kind == "script" else plan.import_path
    sys.path[:0] = [str(Path(entry).absolute()) for entry in own]
    sys.argv = [plan.target]
    if plan.kind == "script":
        sys.modules["__main__"] = types.ModuleType("__main__")


def run(plan: Plan, function: Callable[..., Any] | None = None) -> int:
    """Returns the exit code."""
    try:
        if plan.kind == "script":
            _run_script(plan)
        else:
            _call(function or load_function(plan), plan)
    except SystemExit as request:
        if request.code is None or isinstance(request.code, int):
            return request.code or 0
        print(request.code, file=sys.stderr)
    except BaseException as error:
        frames = error.__traceback__
        while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith(_OUR_CODE):
            frames = frames.tb_next
        sys.excepthook(type(error), error.with_traceback(frames), frames)
    else:
        return 0
    return 1


def load_function(plan: Plan) -> Callable[..., Any]:
    if plan.cloudpickle is None:
        module, _, name = plan.target.partition(":")
        return reduce(getattr, name.split("."), importlib.import_module(module))  # type: ignore[return-value]
    boot.import_package(Path(plan.cloudpickle))
    with Path(plan.target).open("rb") as file:
        version = pickle.load(file)
        if version != tuple(sys.version_info[:2]):
            raise RuntimeError(
                "a function that was defined in Python {}.{} cannot run in Python {}.{}; put it in a module, and name "
                'it as "module:function"'.format(*version, *sys.version_info)
            )
        function, definitions = pickle.load(file)
    for definition in definitions:  # so that the function can pickle a model of a class from its notebook
        home = sys.modules.setdefault(definition.__module__, types.ModuleType(definition.__module__))
        if home.__spec__ is None:
            setattr(home, definition.__name__, definition)
    return function


def _call(function: Callable[..., Any], plan: Plan) -> None:
    config = pickle.loads(base64.b64decode(plan.config))
    result = function(config, current_trial()) if _takes_trial(function) else function(config)
    if result is not None:
        report_returned(result)


def _takes_trial(function: Callable[..., Any]) -> bool:
    """A second parameter with a default is the function's own affair, unless it is called `trial`."""
    parameters = list(inspect.signature(function).parameters.values())[1:2]
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return any(one.kind in positional and (one.default is one.empty or one.name == "trial") for one in parameters)


def _run_script(plan: Plan) -> None:
    """As `python script.py` would."""
    path = str(Path(plan.target).absolute())
    sys.argv[:] = [plan.target, *map(_as_argument, plan.arguments)]
    script_steps.keep_best_checkpoint(plan)
    loader = importlib.machinery.SourceFileLoader("__main__", path)
    namespace = vars(sys.modules["__main__"])
    namespace.update(__file__=path, __cached__=None, __builtins__=builtins, __loader__=loader, __annotations__={})
    exec(compile(Path(path).read_bytes(), path, "exec", dont_inherit=True), namespace)


def _as_argument(text: str) -> str:
    """As a cold start would decode it."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode("utf-8", "surrogateescape"))
    return text
