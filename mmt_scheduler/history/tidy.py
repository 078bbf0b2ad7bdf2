"""From a sheet's text to typed results, grouped into trials."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from syne_tune.constants import ST_WORKER_ITER, ST_WORKER_TIME

from mmt_scheduler.checks import refusal
from mmt_scheduler.history.cells import Domain, Numbers, read_anything
from mmt_scheduler.history.headers import named_cells
from mmt_scheduler.history.sheet import Sheet
from mmt_scheduler.history.tools import Table, tool_of
from mmt_scheduler.history.vocabulary import SECONDS, STATE, TENANT, TRIAL, Vocabulary
from mmt_scheduler.records import TrialState

_SYNE_TUNE_PREFIX = "st_"


def tidy(sheet: Sheet, vocabulary: Vocabulary, given: Mapping[str, str]) -> pd.DataFrame:
    """`given` says, by the tenants' names, which columns they are."""
    tool = tool_of(sheet)
    cells, aliases = named_cells(sheet, vocabulary, given, tool)
    measures = {*vocabulary.metrics, *vocabulary.resources, SECONDS, ST_WORKER_TIME, ST_WORKER_ITER}
    numeric = [name for name in cells if name in measures or vocabulary.is_range(name)]
    numbers = Numbers({text for name in numeric for text in cells[name].unique()})

    names = cells[TENANT] if TENANT in cells else pd.Series(sheet.study, cells.index)
    studies = sheet.read(names, lambda text: vocabulary.study(_filled(text)))
    columns = {TENANT: studies}
    for name in cells.columns.difference([TENANT, TRIAL], sort=False):
        if name in measures:
            parse = partial(_seconds, numbers=numbers) if name == SECONDS else numbers.read
            columns[name] = sheet.read(cells[name], parse).astype(float)
        elif name in vocabulary.hyperparameters:
            read = Domain.read if tool is None else Domain.read_a_tools
            columns[name] = _hyperparameter(sheet, cells[name], studies, vocabulary, partial(read, numbers=numbers))
        elif not name.startswith(_SYNE_TUNE_PREFIX):
            columns[name] = sheet.read(cells[name], partial(read_anything, numbers=numbers))

    frame = pd.DataFrame(columns)
    for name in (name for name, alias in aliases.items() if alias.is_negated):
        if name in vocabulary.metrics:
            frame[name] = -frame[name]
        elif vocabulary.meanings(name):
            raise refusal(f"columns[{name!r}]", given[name], "only a metric can be negated")
    if TRIAL in cells:
        frame[TRIAL] = _given_trials(sheet, cells[TRIAL])
    if tool is not None:
        frame = tool.finish(Table(frame, sheet, vocabulary, aliases, numbers)).copy()
    if TRIAL not in frame:
        frame[TRIAL] = _inferred_trials(frame, vocabulary)
    if SECONDS not in frame:
        frame[SECONDS] = _summed_over_runs(frame) if ST_WORKER_TIME in frame else np.nan
    if metrics := list(vocabulary.metrics & set(frame)):
        is_blank = cells[metrics] == "" if tool is None else frame[metrics].isna()
        frame = _without_other_reports(frame, is_blank.all(axis="columns"))
    return frame.drop(
        columns=list({ST_WORKER_TIME, ST_WORKER_ITER} - vocabulary.metrics - vocabulary.resources), errors="ignore"
    )


def _without_other_reports(frame: pd.DataFrame, is_blank: pd.Series) -> pd.DataFrame:
    """A row without a metric reported something else, but pandas also writes NaN as a blank.

    So a trial that has nothing but blanks is kept as a failure, unless its study's blanks also come before results.
    """
    trials = [frame[TENANT], frame[TRIAL]]
    results_so_far = (~is_blank).groupby(trials).cumsum()
    results = results_so_far.groupby(trials).transform("max")
    is_usual = (is_blank & (results_so_far < results)).groupby(frame[TENANT]).transform("any")
    has_failed = ~is_usual | (frame[STATE] == TrialState.FAILED if STATE in frame else False)
    return frame[~is_blank | ((results == 0) & has_failed)]


def _filled(text: str) -> str:
    if not text:
        raise ValueError("it must be filled in on every row")
    return text


def _seconds(text: str, numbers: Numbers) -> float:
    seconds = numbers.read(text)
    if seconds < 0 or seconds == np.inf:
        raise ValueError("it must be a finite number of seconds, at least 0")
    return seconds


def _hyperparameter(
    sheet: Sheet, column: pd.Series, studies: pd.Series, vocabulary: Vocabulary, read: Callable[[Domain, str], Any]
) -> pd.Series:
    users: dict[Domain, list[str]] = defaultdict(list)
    for study in studies.unique():
        users[vocabulary.domain(study, str(column.name))].append(study)
    parts = [sheet.read(column[studies.isin(names)], partial(read, domain)) for domain, names in users.items()]
    return pd.concat(parts).reindex(column.index) if parts else column


def _given_trials(sheet: Sheet, column: pd.Series) -> pd.Series:
    """Whole numbers stay as they are, and other labels are numbered as they appear."""
    labels = sheet.read(column, _filled).astype(str)
    if labels.str.fullmatch(r"[0-9]{1,15}([.,]0{1,2})?").all():
        return labels.str.replace(r"[.,].*", "", regex=True).astype("int64")
    return pd.Series(pd.factorize(labels)[0], column.index)


def _inferred_trials(frame: pd.DataFrame, vocabulary: Vocabulary) -> pd.Series:
    """Rows of one configuration are one trial, and a resource level that comes again belongs to the next."""
    config = [frame[name].map(repr) for name in frame if name == TENANT or name in vocabulary.hyperparameters]
    levels = [frame[name] for name in frame if name in vocabulary.resources]
    repeat = frame.groupby(config + levels, dropna=False).cumcount()
    return frame.groupby([*config, repeat], sort=False).ngroup()


def _summed_over_runs(frame: pd.DataFrame) -> pd.Series:
    """Syne Tune's timer and its report counter start again whenever a trial is resumed."""
    timed = frame[frame[ST_WORKER_TIME].notna()]
    trials = [timed[TENANT], timed[TRIAL]]
    steps = timed[ST_WORKER_TIME].groupby(trials).diff()
    same_run = steps >= 0
    if ST_WORKER_ITER in timed:
        same_run &= ~(timed[ST_WORKER_ITER].groupby(trials).diff() <= 0)
    return steps.where(same_run, timed[ST_WORKER_TIME]).groupby(trials).cumsum()
