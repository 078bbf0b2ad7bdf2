"""Giving a sheet's columns the names that the live tenants use."""

from collections import Counter

import pandas as pd

from mmt_scheduler.checks import nearest_hint
from mmt_scheduler.history.sheet import Sheet
from mmt_scheduler.history.vocabulary import CONFIG_PREFIX, SECONDS, TENANT, TRIAL, Vocabulary, folded

_EXPORT_COLUMNS = ("metric", "value", "resource_attr", "resource", "last_resource", "worker_seconds", "state", "reason")
_SHOWN = 20


def named_cells(sheet: Sheet, vocabulary: Vocabulary) -> pd.DataFrame:
    cells = sheet.cells.loc[:, [bool(header) and not header.startswith("Unnamed: ") for header in sheet.cells]]
    _check_distinct(sheet, list(cells), list(cells))
    if set(_EXPORT_COLUMNS) <= set(map(folded, cells)):
        cells = _from_export(
            cells.rename(columns=lambda name: folded(name) if folded(name) in _EXPORT_COLUMNS else name)
        )
    names = {header: _name(sheet, header, vocabulary) for header in cells}
    for header in [header for header in cells if folded(header).startswith(CONFIG_PREFIX)]:
        if not vocabulary.meanings(header):
            _drop_prefix(sheet, header, names, vocabulary)
    _check_distinct(sheet, list(names), list(names.values()))
    _check_has_metric(sheet, list(names.values()), vocabulary)
    return cells[list(names)].rename(columns=names)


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
    results = cells.drop(columns=list(_EXPORT_COLUMNS))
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
        columns = [name[:50] for name in names[:_SHOWN]]
        raise ValueError(f"{sheet.origin}: no column is a tenant's metric, {metrics}; its columns are {columns}{hint}")
