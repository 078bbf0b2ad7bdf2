"""Searchers, rules, models and policies as plain data: `"random"`, or `{kind = "halving", brackets = 3}`."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from mmt_scheduler.checks import check_choice, check_text, nearest_hint, refusal, require
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool.policies import POLICIES, Policy
from mmt_scheduler.rules import RULES, Rule
from mmt_scheduler.search import SEARCHERS, Searcher
from mmt_scheduler.search.syne_tune_searchers import NAMES as SYNE_TUNE_NAMES
from mmt_scheduler.search.syne_tune_searchers import SyneTuneSearch, is_syne_tune_searcher

# For each role: the built-in kinds, the type that any method must have, and that in words.
_ROLES: dict[str, tuple[Mapping[str, type], type, str]] = {
    "searcher": (SEARCHERS, Searcher, "an object with a propose method"),
    "rule": (RULES, Rule, "an object with judge and next_step methods"),
    "model": ({"gp": GaussianProcess}, GaussianProcess, "a GaussianProcess"),
    "policy": (POLICIES, Policy, "an object with a choose method"),
}
_WEIGH_TRADE_OFFS = {
    "searcher": ["ei", "random", "grid", "local"],
    "rule": ["adaptive", "halving", "hypertune", "none"],
}


@dataclass(frozen=True)
class Absent:
    """Stands for a user's own object, which a journal cannot hold."""

    name: str

    def _explain(self, *arguments: object) -> NoReturn:
        raise RuntimeError(f"{self.name} was a Python object; pass the tenant to the scheduler again to continue")

    propose = judge = next_step = _explain


@dataclass(eq=False)
class Imported:
    """A user's class, named as `module:Class`. It is imported at first use, so reading a journal runs no user code."""

    kind: str
    options: dict[str, Any]
    _method: Any = None

    def load(self) -> Any:
        if self._method is None:
            self._method = pkgutil.resolve_name(self.kind)(**self.options)
        return self._method

    def propose(self, *arguments: object) -> Any:
        return self.load().propose(*arguments)

    def is_ready(self, study: object) -> Any:
        return not hasattr(self.load(), "is_ready") or self.load().is_ready(study)

    def judge(self, *arguments: object) -> Any:
        return self.load().judge(*arguments)

    def next_step(self, *arguments: object) -> Any:
        return self.load().next_step(*arguments)


def method_from(role: str, value: Any) -> Any:
    """Takes a name, a table with `kind` and options, or the object itself."""
    kinds, protocol, needs = _ROLES[role]
    if role == "searcher" and (is_syne_tune_searcher(value) or (isinstance(value, str) and value in SYNE_TUNE_NAMES)):
        return SyneTuneSearch(value)
    if not isinstance(value, str | Mapping):
        fits = isinstance(value, protocol) and not isinstance(value, type)
        require(fits, role, value, f"it must be one of {', '.join(map(repr, kinds))}, or {needs}")
        return value
    options = {"kind": value} if isinstance(value, str) else dict(value)
    kind = options.pop("kind", "gp" if role == "model" else None)
    check_text(f"{role}.kind", kind)
    if kind == "absent" and role != "model":
        return Absent(str(options.get("name")))
    if ":" in kind and role != "model":
        return _loaded(role, Imported(kind, options)) if role == "policy" else Imported(kind, options)
    kind = kind.lower()
    check_choice(role, kind, kinds)
    known = [field.name for field in dataclasses.fields(kinds[kind])]
    for name in options.keys() - known:
        raise refusal(f"{role}.{name}", options[name], f"{kind!r} has no such option{nearest_hint(name, known)}")
    return kinds[kind](**options)


def check_weighs_trade_offs(role: str, method: object) -> None:
    """Other people's methods are trusted to."""
    able = _WEIGH_TRADE_OFFS[role]
    for kind in (kind for kind, built_in in _ROLES[role][0].items() if type(method) is built_in and kind not in able):
        raise refusal(role, kind, f"it looks at one metric alone; with several, or with limits, use one of {able}")


def check_importable(role: str, method: object) -> None:
    if isinstance(method, Imported):
        _loaded(role, method)


def describe_method(role: str, method: Any) -> dict[str, Any]:
    if isinstance(method, Imported):
        return {"kind": method.kind, **method.options}
    for kind, built_in in _ROLES[role][0].items():
        if type(method) is built_in and not is_syne_tune_searcher(getattr(method, "searcher", None)):
            return {"kind": kind, **{field.name: getattr(method, field.name) for field in dataclasses.fields(built_in)}}
    return {"kind": "absent", "name": method.name if isinstance(method, Absent) else type(method).__name__}


def _loaded(role: str, imported: Imported) -> Any:
    try:
        method = imported.load()
    except (ImportError, AttributeError, TypeError) as error:
        raise refusal(role, imported.kind, f"it must name a class that takes the given options ({error})") from None
    return method_from(role, method)
