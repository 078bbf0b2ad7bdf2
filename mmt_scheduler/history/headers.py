"""Giving a sheet's columns the names that the live tenants use."""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from mmt_scheduler.checks import nearest_hint
from mmt_scheduler.history.aliases import Alias, aliases_of, how_to_say
from mmt_scheduler.history.sheet import Sheet
from mmt_scheduler.history.tools import Tool
from mmt_scheduler.history.vocabulary import CONFIG_PREFIX, SECONDS, STATE, TENANT, TRIAL, Vocabulary, folded

_EXPORT_COLUMNS = ("metric", "value", "resource_attr", "resource", "last_resource", "worker_seconds", "state", "reason")
_SHOWN = 20
_LIKELY_METRIC = re.compile(r"values?(_|$)|mean_test_")


def named_cells(
    sheet: Sheet, vocabulary: Vocabulary, given: Mapping[str, str], tool: Tool | None
) -> tuple[pd.DataFrame, dict[str, Alias]]:
    """The cells, and which of their columns had another name."""
    cells = sheet.cells.loc[:, [bool(header) and not header.startswith("Unnamed: ") for header in sheet.cells]]
    if not any(header[:1].isalpha() or vocabulary.recognises(header) for header in cells):
        _check_has_metric(sheet, list(cells), vocabulary)  # this is no header, so that its cells repeat is no news
    _check_distinct(sheet, list(cells), list(cells))
    if set(_EXPORT_COLUMNS) <= set(map(folded, cells)):
        cells = _from_export(
            cells.rename(columns=lambda name: folded(name) if folded(name) in _EXPORT_COLUMNS else name)
        )
    aliases = aliases_of(dataclasses.replace(sheet, cells=cells), vocabulary, given, is_from_a_tool=tool is not None)
    cells = _with_aliases(cells, aliases, vocabulary, tool)
    names = {header: _name(sheet, header, vocabulary) for header in cells}
    for header in [header for header in cells if folded(header).startswith(CONFIG_PREFIX)]:
        if not vocabulary.meanings(header):
            _drop_prefix(sheet, header, names, vocabulary)
    _check_distinct(sheet, list(names), list(names.values()))
    _check_has_metric(sheet, list(names.values()), vocabulary)
    return cells[list(names)].rename(columns=names), aliases


def _with_aliases(
    cells: pd.DataFrame, aliases: dict[str, Alias], vocabulary: Vocabulary, tool: Tool | None
) -> pd.DataFrame:
    used = {alias.header for alias in aliases.values()}

    def stays(header: str) -> bool:
        meanings = vocabulary.meanings(header) or vocabulary.meanings(folded(header).removeprefix(CONFIG_PREFIX))
        if meanings:
            return meanings.isdisjoint(aliases)
        return header not in used and not (tool is not None and re.fullmatch(tool.bookkeeping, folded(header)))

    renamed = pd.DataFrame({name: cells[alias.header] for name, alias in aliases.items()}, cells.index)
    return pd.concat([cells[list(filter(stays, cells))], renamed], axis="columns")


def _name(sheet: Sheet, header: str, vocabulary: Vocabulary) -> str:
    meanings = sorted(vocabulary.meanings(header))
    if len(meanings) > 1:
        raise ValueError(f"{sheet.origin}: column {header!r} could be any of {meanings}; spell it as the tenant does")
    return meanings[0] if meanings else header


def _drop_prefix(sheet: Sheet, header: str, names: dict[str, str], vocabulary: Vocabulary) -> None:
    """A script may also report under a hyperparameter's name. What the tenants use that name for decides."""
    name = _name(sheet, header[len(CONFIG_PREFIX) :], vocabulary)
    reported = [other for other in names if names[other] == name and not folded(other).startswith(CONFIG_PREFIX)]
    if name in (TRIAL, SECONDS) or (reported and name in {TENANT, *vocabulary.metrics, *vocabulary.resources}):
        return
    for other in reported:
        del names[other]
    names[header] = name


def _from_export(cells: pd.DataFrame) -> pd.DataFrame:
    """`mmt trials --csv` gives each trial's best value, and says in the same row which metric that is."""
    cells = cells[(cells["state"] == "failed") | (cells["last_resource"] != "") | (cells["value"] != "")]
    results = cells.drop(columns=list(_EXPORT_COLUMNS))
    if (cells["state"] == "failed").any():
        results[STATE] = cells["state"]
    for names, values in (("metric", "value"), ("resource_attr", "resource")):
        for name in filter(None, cells[names].unique()):
            results[name] = cells[values].where(cells[names] == name, "")
    # The seconds are those of the whole trial, which may have gone on past its best.
    return results.assign(**{SECONDS: cells["worker_seconds"].where(cells["resource"] == cells["last_resource"], "")})


def _check_distinct(sheet: Sheet, headers: list[str], names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            twins = [header for header, other in zip(headers, names, strict=True) if other == name]
            raise ValueError(f"{sheet.origin}: the columns {twins} all stand for {name!r}; keep one")


def _check_has_metric(sheet: Sheet, names: list[str], vocabulary: Vocabulary) -> None:
    if names and vocabulary.metrics and vocabulary.metrics.isdisjoint(names):
        metrics = sorted(vocabulary.metrics)[:_SHOWN]
        hint = next(filter(None, (nearest_hint(metric, names) for metric in metrics)), "")
        likely_first = sorted(names, key=lambda name: not _LIKELY_METRIC.match(folded(name)))
        columns = [name[:50] for name in likely_first[:_SHOWN]]
        raise ValueError(
            f"{sheet.origin}: no column is a tenant's metric, {metrics}; its columns are {columns}{hint or '.'} "
            + how_to_say(metrics[0], columns[0] if _LIKELY_METRIC.match(folded(columns[0])) else "COLUMN")
        )
