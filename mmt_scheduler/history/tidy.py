"""From a sheet's text to typed results, grouped into trials."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from syne_tune.constants import ST_WORKER_ITER, ST_WORKER_TIME

from mmt_scheduler.history.cells import Domain, Numbers, read_anything
from mmt_scheduler.history.headers import named_cells
from mmt_scheduler.history.sheet import Sheet
from mmt_scheduler.history.vocabulary import SECONDS, TENANT, TRIAL, Vocabulary

_SYNE_TUNE_PREFIX = "st_"


def tidy(sheet: Sheet, vocabulary: Vocabulary) -> pd.DataFrame:
    cells = named_cells(sheet, vocabulary)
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
            columns[name] = _hyperparameter(sheet, cells[name], studies, vocabulary, numbers)
        elif not name.startswith(_SYNE_TUNE_PREFIX):
            columns[name] = sheet.read(cells[name], partial(read_anything, numbers=numbers))

    frame = pd.DataFrame(columns)
    frame[TRIAL] = _given_trials(sheet, cells[TRIAL]) if TRIAL in cells else _inferred_trials(frame, vocabulary)
    if SECONDS not in frame:
        frame[SECONDS] = _summed_over_runs(frame) if ST_WORKER_TIME in frame else np.nan
    return frame.drop(
        columns=list({ST_WORKER_TIME, ST_WORKER_ITER} - vocabulary.metrics - vocabulary.resources), errors="ignore"
    )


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
    sheet: Sheet, column: pd.Series, studies: pd.Series, vocabulary: Vocabulary, numbers: Numbers
) -> pd.Series:
    users: dict[Domain, list[str]] = defaultdict(list)
    for study in studies.unique():
        users[vocabulary.domain(study, str(column.name))].append(study)
    parts = [
        sheet.read(column[studies.isin(names)], partial(domain.read, numbers=numbers))
        for domain, names in users.items()
    ]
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
