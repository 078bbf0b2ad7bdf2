"""Columns that hold what a tenant knows by another name: as other tools write it, or as the user says."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from mmt_scheduler.checks import nearest_hint
from mmt_scheduler.history.sheet import Sheet
from mmt_scheduler.history.vocabulary import CONFIG_PREFIX, Vocabulary, folded

PARAMETER = re.compile(r"(?:params?[\s_./-]|config[./])(.+)", re.IGNORECASE)
SCORE_PREFIX = "mean_test_"  # scikit-learn's, under which more is always better
_RESULT_PREFIXES = ("", "value_", "values_", SCORE_PREFIX, f"{SCORE_PREFIX}neg_", "user_attrs_")  # the first counts
_NESTING = re.compile(r"[/.]|__")


class Alias(NamedTuple):
    header: str
    is_negated: bool = False


def aliases_of(
    sheet: Sheet, vocabulary: Vocabulary, given: Mapping[str, str], *, is_from_a_tool: bool
) -> dict[str, Alias]:
    """By the tenants' name. In a tool's table a parameter's prefix outweighs a column that has the bare name."""
    headers = list(sheet.cells)
    aliases = {name: _given(sheet, name, column) for name, column in given.items()}
    bare = {name for header in headers for name in vocabulary.meanings(header)}
    by_key = {_key(header): header for header in headers}
    for name in sorted((vocabulary.metrics | vocabulary.resources) - bare - aliases.keys()):
        if header := next(filter(None, (by_key.get(prefix + _key(name)) for prefix in _RESULT_PREFIXES)), None):
            aliases[name] = Alias(header)
    for name, (header, is_negated) in aliases.items():
        is_reversed = name in vocabulary.minimised and folded(header).startswith(SCORE_PREFIX)
        aliases[name] = Alias(header, is_negated or is_reversed)

    by_ending = _parameters_by_ending(headers)
    settled = bare & (vocabulary.metrics | vocabulary.resources) if is_from_a_tool else bare
    for name in sorted(vocabulary.hyperparameters - aliases.keys() - settled):
        if _key(name) not in by_ending or folded(CONFIG_PREFIX + name) in map(folded, headers):
            continue
        found = by_ending[_key(name)]
        found = [header for header in found if header.endswith(name)] or found
        if len(found) == 1:
            aliases[name] = Alias(found[0])
        elif name in vocabulary.tuned:
            raise ValueError(f"{sheet.origin}: any of {found} could be {name!r}. {how_to_say(name, found[0])}")
    return aliases


def how_to_say(name: str, header: str) -> str:
    return f'Say which is meant, with a source such as {{"source": ..., "columns": {{"{name}": "{header[:50]}"}}}}'


def _key(name: str) -> str:
    return folded(_NESTING.sub("_", name))


def _given(sheet: Sheet, name: str, column: str) -> Alias:
    headers = list(sheet.cells)
    is_negated = column.startswith("-") and column not in headers
    wanted = column[is_negated:]
    alike = [wanted] if wanted in headers else [header for header in headers if folded(header) == folded(wanted)]
    if len(alike) != 1:
        raise ValueError(f"{sheet.origin}: it has no column {wanted!r} for {name!r}{nearest_hint(wanted, headers)}")
    return Alias(alike[0], is_negated)


def _parameters_by_ending(headers: list[str]) -> dict[str, list[str]]:
    """`config/optimizer/lr` is `optimizer_lr`, and also `lr` unless another column is that in full."""
    endings: dict[str, dict[int, list[str]]] = {}
    for header in headers:
        if match := PARAMETER.fullmatch(header):
            levels = _NESTING.split(match[1], maxsplit=16)
            for left_out in range(len(levels)):
                endings.setdefault(_key("_".join(levels[left_out:])), {}).setdefault(bool(left_out), []).append(header)
    return {key: by_depth[min(by_depth)] for key, by_depth in endings.items()}
