"""Each tenant's results and their times, from any kind of run."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from syne_tune.constants import ST_TUNER_TIME

from mmt_scheduler.arrays import Array
from mmt_scheduler.checks import check_choice, require
from mmt_scheduler.journal import read_state
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of
from mmt_scheduler.schedulers.mm_gp_ei import MMGPEI
from mmt_scheduler.search.summed import MODEL

Run: TypeAlias = PoolScheduler | pd.DataFrame | str | os.PathLike[str]
ByTenant: TypeAlias = str | Mapping[str, str] | None


class Results(NamedTuple):
    sign: int  # turns the metric into a loss
    times: Array  # since the run began
    losses: Array


def results_of(run: Run, metric: ByTenant, mode: ByTenant, tenant_attr: str) -> dict[str, Results]:
    if isinstance(run, pd.DataFrame):
        return _from_table(run, metric, mode, tenant_attr)
    rule = "it must be a scheduler of this package, a pool's directory, or Syne Tune's results as a DataFrame"
    require(isinstance(run, PoolScheduler | str | os.PathLike), "run", run, rule)
    for name, value in (("metric", metric), ("mode", mode)):
        require(value is None, name, value, "it is only for a DataFrame, since this run knows its tenants")
    if not isinstance(run, PoolScheduler):
        return _from_state(read_state(run))
    engine = engine_of(run)
    with engine.lock:
        state = engine.pool.state
        if not isinstance(run, MMGPEI):
            return _from_state(state)
        (study,), origin = state.studies.values(), _origin(state)
        trials = study.ledger.trials.values()
        return {
            name: _from_trials(study, (trial for trial in trials if trial.config[MODEL] in models), origin)
            for name, models in run.candidates.items()
        }


def _from_state(state: PoolState) -> dict[str, Results]:
    origin = _origin(state)
    return {name: _from_trials(study, study.ledger.trials.values(), origin) for name, study in state.studies.items()}


def _from_trials(study: Study, trials: Iterable[Trial], origin: float) -> Results:
    pairs = [pair for trial in trials for pair in zip(trial.times, study.ledger.admitted_losses(trial), strict=True)]
    times, losses = np.array(pairs).reshape(-1, 2).T
    return Results(study.tenant.sign, times - origin, losses)


def _origin(state: PoolState) -> float:
    """When the first trial got a worker. The pool's clock may be the calendar's."""
    runs = [run for study in state.studies.values() for run in study.usage.runs.values()]
    starts = [run.last_heard - run.seconds for run in runs if run.last_heard is not None]
    return min([*starts, *(interval.start for interval in state.intervals)], default=0.0)


def _from_table(table: pd.DataFrame, metric: ByTenant, mode: ByTenant, tenant_attr: str) -> dict[str, Results]:
    require(ST_TUNER_TIME in table, "run.columns", list(table.columns), f"they must include {ST_TUNER_TIME!r}")
    column = next((name for name in (f"config_{tenant_attr}", tenant_attr) if name in table), None)
    results = {}
    for name, rows in [("tenant", table)] if column is None else table.groupby(column, sort=False):
        key, direction = (given.get(str(name)) if isinstance(given, Mapping) else given for given in (metric, mode))
        check_choice("metric", key, list(table.columns))
        check_choice("mode", direction, ("min", "max"))
        sign = 1 if direction == "min" else -1
        times, values = (pd.to_numeric(rows[part], errors="coerce").to_numpy(float) for part in (ST_TUNER_TIME, key))
        results[str(name)] = Results(sign, times, sign * values)
    return results
