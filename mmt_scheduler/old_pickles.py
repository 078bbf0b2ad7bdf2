"""Reading a `tuner.dill` of the first release, which names that release's internal classes.

`Tuner.load` has no hook, so dill is taught to look up this package's names here. A name that is gone shows a pickle to
be old, and each tenant has one. From there on the models, which are caches, load as `Leftover` whatever has become of
their classes. Schedulers and backends then take their state out of what they are given.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import dill

_PACKAGE = "mmt_scheduler."
_MOVED = {
    "backends.curve_table": "backends.simulated.curve_table",
    "backends.machine": "backends.local.machine",
    "backends.simulated": "backends.simulated.backend",
    "backends.simulated_time": "backends.simulated.callback",
    "models.restarts": "models.cost.restarts",
    "pool.parts": "pool.methods",
    "search.foreign": "search.syne_tune_searchers",
}
_CACHES = ("gp.", "models.", "pool.offer", "pool.planner")
_SETTINGS_AND_STATE = ("models.settings", "models.cost.restarts")

_find_class = dill.Unpickler.find_class


class Leftover:
    """Takes whatever the pickle has for it: a tuple's `items`, or attributes."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "Leftover":
        leftover = super().__new__(cls)
        leftover.items = items
        return leftover

    def __setstate__(self, state: Any) -> None:
        for attributes in state if isinstance(state, tuple) else [state]:  # a pair, if it had slots
            vars(self).update(attributes if isinstance(attributes, dict) else {})


def fill_in(old: Any, new: Any) -> None:
    """Give an object the attributes that its class has gained, as a new one has them."""
    for name in getattr(new, "__slots__", None) or vars(new):
        if not hasattr(old, name):
            setattr(old, name, getattr(new, name))


def keep_only_fields(settings: Any) -> None:
    """A dataclass's cached properties are computed again at their next use."""
    for name in vars(settings).keys() - {field.name for field in dataclasses.fields(settings)}:
        del vars(settings)[name]


def _find_old_class(unpickler: Any, module: str, name: str) -> Any:
    if (module, name) == ("dill._dill", "_create_namedtuple"):
        return partial(_find_named_tuple, unpickler)
    if not module.startswith(_PACKAGE):
        return _find_class(unpickler, module, name)
    module = module.removeprefix(_PACKAGE)
    module = _MOVED.get(module, module)
    if hasattr(unpickler, "is_old") and module.startswith(_CACHES) and module not in _SETTINGS_AND_STATE:
        return Leftover
    try:
        return _find_class(unpickler, _PACKAGE + module, name)
    except (ModuleNotFoundError, AttributeError) as error:
        if isinstance(error, ModuleNotFoundError) and not str(error.name).startswith(_PACKAGE):
            raise  # An extra is not installed.
        unpickler.is_old = True
        return Leftover


def _find_named_tuple(unpickler: Any, name: str, fields: Sequence[str], module: str, *defaults: Any) -> Any:
    """dill finds these by a function of its own."""
    if module.startswith(_PACKAGE):
        return _find_old_class(unpickler, module, name)
    return _find_class(unpickler, "dill._dill", "_create_namedtuple")(name, fields, module, *defaults)


dill.Unpickler.find_class = _find_old_class
