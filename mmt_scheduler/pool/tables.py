"""A pool's state as its users read it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mmt_scheduler.models.recommendation import Estimate
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.waiting import activity
from mmt_scheduler.records import Result, Trial, TrialState

TRIAL_COLUMNS = ("trial_id", "tenant", "state", "value", "resource", "last_resource", "worker_seconds", "reason")
STANDING_COLUMNS = ("on_front", "within_limits")
_TAKEN = {*TRIAL_COLUMNS, "metric", "resource_attr"}  # The CSV has the last two.
SUMMARY_COLUMNS = (
    *("tenant", "state", "reason", "metric", "mode", "best", "best_trial_id"),
    *("trials", "running", "paused", "failed", "worker_seconds", "share"),
)


@dataclass(frozen=True)
class Best:
    """The best value that a tenant has reported at any resource level."""

    trial_id: int
    config: dict[str, Any]
    value: float
    resource: float | None  # None for a tenant without a resource
    checkpoint: Path | str | None = field(default=None, compare=False, kw_only=True)  # a folder, or one's URI in S3
    checkpoint_resource: float | None = field(default=None, compare=False, kw_only=True)  # the step that it holds


@dataclass(frozen=True)
class ParetoResult(Best):
    """A result within the limits that no other beats on all metrics. `value` is that of the first."""

    values: dict[str, float]  # by metric


@dataclass(frozen=True)
class Recommendation(Best):
    """The configuration to use. Its value is an estimate free of luck, within `interval` nine times in ten."""

    interval: tuple[float, float]


def recommendation_of(state: PoolState, study: Study, estimate: Estimate | None) -> Recommendation | None:
    if estimate is None:
        return None
    trial, sign = estimate.trial, study.tenant.sign
    low, high = sorted([sign * estimate.low, sign * estimate.high])
    level = _level(study, trial.best_resource if estimate.resource is None else estimate.resource)
    return Recommendation(state.label(trial), dict(trial.config), sign * estimate.loss, level, (low, high))


def best_of(state: PoolState, study: Study) -> Best | None:
    if not (front := study.ledger.front):
        return None
    best = _pareto_result(state, study, front[0])
    return best if len(best.values) > 1 else Best(best.trial_id, best.config, best.value, best.resource)


def pareto_of(state: PoolState, study: Study) -> list[ParetoResult]:
    return [_pareto_result(state, study, result) for result in study.ledger.front]


def _pareto_result(state: PoolState, study: Study, result: Result) -> ParetoResult:
    trial, goals = result.trial, study.tenant.goals
    values = {name: sign * loss for name, sign, loss in zip(goals.objectives, goals.signs, result.losses, strict=False)}
    level = _level(study, result.resource)
    return ParetoResult(state.label(trial), dict(trial.config), values[goals.objectives[0]], level, values)


def summary_row(state: PoolState, study: Study, *, names_others: bool = True) -> dict[str, Any]:
    tenant, ledger, best = study.tenant, study.ledger, best_of(state, study)
    reason = activity(state, study, names_others=names_others) if study.state is TenantState.ACTIVE else study.reason
    return {
        "tenant": tenant.name,
        "state": study.state.value,
        "reason": with_shortfall(study, reason),
        "metric": tenant.first_metric,
        "mode": tenant.goals.modes[0],
        "best": math.nan if best is None else best.value,
        "best_trial_id": None if best is None else best.trial_id,
        "trials": len(ledger.trials),
        "running": len(ledger.running),
        "paused": ledger.counts[TrialState.PAUSED],
        "failed": ledger.counts[TrialState.FAILED],
        "worker_seconds": study.usage.seconds,
        "share": study.usage.seconds / state.seconds if state.seconds else 0.0,
    }


def with_shortfall(study: Study, reason: str) -> str:
    """A tenant's status, and why it has no best if that is for its limits or for a metric that is missing."""
    shortfall = "" if study.ledger.trade_offs is None else study.ledger.trade_offs.shortfall()
    return "; ".join(filter(None, [reason, shortfall]))


def trial_row(state: PoolState, trial_id: int) -> dict[str, Any]:
    study, trial = state.owners[trial_id], state.trial(trial_id)
    return {
        "trial_id": state.label(trial),
        "tenant": study.tenant.name,
        "state": trial.state.value,
        "value": _value(study, trial),
        "resource": _level(study, trial.best_resource) if math.isfinite(trial.best_loss) else None,
        "last_resource": _level(study, trial.resource) if trial.resources else None,
        "worker_seconds": trial.worker_seconds,
        "reason": trial.reason,
    } | _standing(study, trial)


def _standing(study: Study, trial: Trial) -> dict[str, bool]:
    """Each only for a tenant to which it applies."""
    goals, trade_offs = study.tenant.goals, study.ledger.trade_offs
    standing = {"on_front": study.ledger.is_on_front(trial)} if len(goals.objectives) > 1 else {}
    return standing | ({"within_limits": trade_offs.admits(trial)} if trade_offs and goals.limits else {})


def other_values(state: PoolState, trial_id: int, resource: float | None = None) -> dict[str, float]:
    """The other numbers that the trial reported, at a step where it reported them there: by default its best."""
    others = state.owners[trial_id].others.get(trial_id)
    return {} if others is None else others.at(state.trial(trial_id).best_resource if resource is None else resource)


def full_trial_row(state: PoolState, trial_id: int) -> dict[str, Any]:
    return trial_row(state, trial_id) | as_columns(state.trial(trial_id).config, other_values(state, trial_id))


def as_columns(config: dict[str, Any], others: dict[str, float]) -> dict[str, Any]:
    """Hyperparameters are under `config_` and their name, as in Syne Tune's results."""
    return {f"config_{name}": value for name, value in config.items()} | {
        f"reported_{name}" if name.lower() in _TAKEN or name.startswith(("config_", "reported_")) else name: value
        for name, value in others.items()
    }


def summary(state: PoolState) -> pd.DataFrame:
    rows = [summary_row(state, study) for study in state.studies.values()]
    return pd.DataFrame(rows, columns=list(SUMMARY_COLUMNS)).astype({"best_trial_id": "Int64"})


def trials(state: PoolState) -> pd.DataFrame:
    rows = [full_trial_row(state, trial_id) for trial_id in state.owners]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(TRIAL_COLUMNS))


def decisions(state: PoolState) -> pd.DataFrame:
    rows = [
        {
            "time": run.time,
            "tenant": run.name,
            "trial_id": state.label(state.trial(run.trial_id)),
            "step": "resume" if run.config is None else "new",
            **run.decision._asdict(),
            "realised_gain": outcome.gain,
            "realised_seconds": outcome.seconds,
        }
        for run, outcome in zip(state.decisions, state.outcomes, strict=True)
    ]
    return pd.DataFrame(rows)


def _value(study: Study, trial: Trial) -> float:
    return study.tenant.sign * trial.best_loss if math.isfinite(trial.best_loss) else math.nan


def _level(study: Study, resource: float) -> float | None:
    if not study.ledger.has_resource:
        return None
    return int(resource) if resource % 1 == 0 else resource
