"""What Optuna, Ray Tune and scikit-learn say of a trial besides its values: its identity, time, state and curve."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmt_scheduler.history.aliases import PARAMETER, Alias
from mmt_scheduler.history.cells import Numbers, is_missing
from mmt_scheduler.history.sheet import Sheet, check_cells
from mmt_scheduler.history.vocabulary import SECONDS, STATE, TRIAL, Vocabulary, folded
from mmt_scheduler.records import TrialState

_OPTUNA_STATES = {
    "complete": TrialState.COMPLETED,
    "pruned": TrialState.STOPPED,
    "fail": TrialState.FAILED,
    "running": TrialState.RUNNING,
    "waiting": TrialState.RUNNING,
}


@dataclass
class Table:
    """The results as typed so far, and the sheet that they came from. Both have the same index."""

    results: pd.DataFrame
    sheet: Sheet
    vocabulary: Vocabulary
    aliases: dict[str, Alias]
    numbers: Numbers

    def header(self, name: str) -> str | None:
        return next((header for header in self.sheet.cells if folded(header) == name), None)

    def floats(self, name: str, parse: Callable[[str], float] | None = None) -> pd.Series:
        """NaN if the sheet has no such column."""
        if (header := self.header(name)) is None:
            return pd.Series(np.nan, self.results.index)
        return self.sheet.read(self.sheet.cells[header], parse or self.numbers.read).astype(float)

    def seconds(self, name: str) -> pd.Series:
        return self.floats(name, lambda text: _duration(text, self.numbers))

    def supply(self, name: str, values: pd.Series) -> None:
        """A column of the user's own is left as it is."""
        if name not in self.results:
            self.results[name] = values

    def missing_resources(self) -> list[str]:
        return sorted(self.vocabulary.resources - set(self.results))

    def mark_stopped_early(self, progress: pd.Series) -> None:
        furthest = progress.groupby(self.results[TRIAL]).transform("max")
        states = np.where(furthest < progress.max(), TrialState.STOPPED.value, TrialState.COMPLETED.value)
        self.supply(STATE, pd.Series(states, progress.index).where(furthest.notna(), TrialState.FAILED.value))


def _optuna(table: Table) -> pd.DataFrame:
    results, number = table.results, table.floats("number")
    is_usable = number.is_unique and number.between(0, 1e15).all()
    table.supply(TRIAL, number.astype("int64") if is_usable else pd.Series(range(len(number)), number.index))
    table.supply(SECONDS, table.seconds("duration"))
    header = table.header("state")
    states = TrialState.COMPLETED if header is None else table.sheet.read(table.sheet.cells[header], _optuna_state)
    table.supply(STATE, pd.Series(states, results.index).map(str))
    has_value = results[list(table.vocabulary.metrics & set(results))].notna().any(axis="columns")
    told_nothing = (results[STATE] == TrialState.RUNNING) | ((results[STATE] == TrialState.STOPPED) & ~has_value)
    return _with_curves(table, results[~told_nothing])


def _optuna_state(text: str) -> TrialState:
    name = text.casefold().removeprefix("trialstate.")
    if name not in _OPTUNA_STATES:
        raise ValueError(f"it must be one of {', '.join(_OPTUNA_STATES).upper()}")
    return _OPTUNA_STATES[name]


def _duration(text: str, numbers: Numbers) -> float:
    if is_missing(text) or text == "NaT":
        return np.nan
    try:
        seconds = (
            pd.Timedelta(" ".join(text.replace(",", ".").split())).total_seconds()
            if ":" in text
            else numbers.read(text)
        )
    except (ValueError, OverflowError):
        seconds = np.nan
    if not 0 <= seconds < np.inf:
        raise ValueError("it must be a duration such as '0 days 00:01:30', or a number of seconds")
    return seconds


def _with_curves(table: Table, trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each of Optuna's intermediate values, at an even pace. The last gives way to the trial's value."""
    matches = (re.fullmatch(r"intermediate_values_(\d{1,15})", folded(header)) for header in table.sheet.cells)
    steps = {int(match[1]): match[0] for match in matches if match}
    headers = {name: table.aliases.get(name, Alias(name)) for name in table.vocabulary.metrics & set(trials)}
    objectives = {name: alias for name, alias in headers.items() if re.match("value(_|$)", folded(alias.header))}
    if not steps or not objectives or not table.missing_resources():
        return trials
    shift = int(min(steps) == 0)
    curves = pd.DataFrame({step + shift: table.floats(steps[step]) for step in sorted(steps)}).loc[trials.index]
    is_known = curves.notna().to_numpy(copy=True)
    is_known[:, -1] |= ~is_known.any(axis=1)  # a trial without a curve has one row, at the end
    rows, columns = is_known.nonzero()
    check_cells(table.sheet.origin, len(rows) * trials.shape[1])
    reports = trials.iloc[rows].reset_index(drop=True)
    levels, values = pd.Series(curves.columns[columns], dtype=float), pd.Series(curves.to_numpy()[rows, columns])
    last = levels.groupby(rows).transform("max")
    for name, alias in objectives.items():
        reports[name] = reports[name].where(levels == last).fillna(-values if alias.is_negated else values)
    return reports.assign(
        **dict.fromkeys(table.missing_resources(), levels), **{SECONDS: reports[SECONDS] * levels / last}
    )


def _ray_tune(table: Table) -> pd.DataFrame:
    table.supply(SECONDS, table.seconds("time_total_s"))
    if table.header("training_iteration") is not None:
        iteration = table.floats("training_iteration")
        for name in table.missing_resources():
            table.supply(name, iteration)
        if TRIAL in table.results:
            table.mark_stopped_early(iteration)
    return table.results


def _scikit_learn(table: Table) -> pd.DataFrame:
    """A trial takes as long as all its folds. A halving search has a row for each round that a candidate was in."""
    cells = table.sheet.cells
    folds = {match[0] for header in cells if (match := re.match(r"split\d+_", folded(header)))}
    seconds = (table.seconds("mean_fit_time") + table.seconds("mean_score_time").fillna(0)) * max(len(folds), 1)
    if table.header("iter") is None or table.header("n_resources") is None:
        table.supply(TRIAL, pd.Series(range(len(cells)), cells.index))
        table.supply(SECONDS, seconds)
        return table.results
    rounds, budget = table.floats("iter"), cells[table.header("n_resources")]
    # The resource may be a parameter too, and then differs between a candidate's rounds.
    parameters = {header: cells[header].equals(budget) for header in cells if PARAMETER.match(header)}
    for name in table.missing_resources():
        if any(is_budget and folded(header).endswith(folded(f"_{name}")) for header, is_budget in parameters.items()):
            table.supply(name, table.floats("n_resources"))
    config = [cells[header] for header, is_budget in parameters.items() if not is_budget]
    repeat = cells.groupby([*config, rounds]).cumcount()
    table.supply(TRIAL, cells.groupby([*config, repeat], sort=False).ngroup())
    table.mark_stopped_early(rounds)
    trials = table.results[TRIAL]
    if table.vocabulary.resources & set(table.results):
        table.supply(SECONDS, seconds.loc[rounds.sort_values().index].groupby(trials).cumsum())
        return table.results
    table.supply(SECONDS, seconds)
    return table.results[rounds == rounds.groupby(trials).transform("max")]


class Tool(NamedTuple):
    signs: tuple[str, ...]  # patterns, each of which some folded header matches
    bookkeeping: str  # the pattern of the columns that are not kept
    finish: Callable[[Table], pd.DataFrame]


_TOOLS = (
    Tool(
        ("params_.+", "number|datetime_start|values?(_.+)?"),
        "number|state|duration|datetime_.+|(system_attrs|distributions|intermediate_values)_.+",
        _optuna,
    ),
    Tool(
        ("config[./].+", "training_iteration|time_total_s"),
        "time_.+|timestamp|date|done|pid|hostname|node_ip|logdir|checkpoint_dir_name|iterations_since_restore",
        _ray_tune,
    ),
    Tool(
        ("param_.+", "mean_test_.+|mean_fit_time"),
        r"params|iter|(split\d+|std|rank)_.+|mean_(fit|score)_time",
        _scikit_learn,
    ),
)


def tool_of(sheet: Sheet) -> Tool | None:
    headers = [folded(header) for header in sheet.cells]
    found = (tool for tool in _TOOLS if all(any(re.fullmatch(sign, one) for one in headers) for sign in tool.signs))
    return next(found, None)


def is_a_tools_header(header: str) -> bool:
    return any(re.fullmatch(sign, folded(header)) for tool in _TOOLS for sign in tool.signs)
