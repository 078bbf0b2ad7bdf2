"""The data of the pool's page and of a tenant's. Nothing in it names a tenant outside the scope."""

import heapq
import itertools
from collections.abc import Sequence

from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.space.dimensions import Ladder, OneHot
from mmt_scheduler.space.notation import describe_space
from mmt_scheduler.text_files import printable
from mmt_scheduler.web import overview
from mmt_scheduler.web.scope import EVERYTHING, Scope
from mmt_scheduler.web.submissions.environments import build_log
from mmt_scheduler.web.trial_files import read_log
from mmt_scheduler.web.views import figures
from mmt_scheduler.web.views.axes import axes_of, crossings
from mmt_scheduler.web.views.cache import PoolCache, TenantCache
from mmt_scheduler.web.views.progress import progress_view
from mmt_scheduler.web.views.style import Clock, colour_of, rounded
from mmt_scheduler.web.views.trade_offs import trade_offs_view
from mmt_scheduler.web.views.trial_page import (
    LOG_TAIL_BYTES,
    View,
    as_json,
    log_tail,
    shareable,
    trial_details,
    whole_lines,
)

MOST_CARDS = 100
MOST_DECISIONS = 30
MOST_TO_COMPARE_WITH = 30
_SETTINGS = ("weight", "min_share", "max_workers", "max_trials", "budget", "target", "tolerance", "timeout")


def pool_view(cache: PoolCache, scope: Scope = EVERYTHING) -> View:
    clock, studies = Clock.over(cache.span()), scope.studies(cache.state)
    names = [study.tenant.name for study in studies]
    tenants = [cache.tenants[name] for name in names]
    shown = heapq.nlargest(MOST_CARDS, tenants, key=lambda each: (each.study.is_live, each.study.usage.last_turn))
    members = [one for one in cache.state.members.values() if scope.is_operator or one.name == scope.member]
    only = None if scope.is_operator else names
    return {
        "totals": {
            "trials": sum(len(study.ledger.trials) for study in studies),
            "running": sum(len(study.ledger.running) for study in studies) if cache.is_running else 0,
            "worker_seconds": sum(study.usage.seconds for study in studies),
        },
        "cards": [_card(cache, tenant, clock, scope) for tenant in sorted(shown, key=lambda each: each.number)],
        "members": list(map(overview.member_row, members)),
        "share": figures.worker_share(cache, only),
        "timeline": figures.worker_timeline(cache, clock, only),
        "decisions": _decisions(cache, clock, scope),
    }


def tenant_view(cache: PoolCache, name: str, scope: Scope = EVERYTHING, most_trials: int | None = None) -> View:
    tenant = cache.tenant(name)
    study, best = tenant.study, tables.best_of(cache.state, tenant.study)
    trials = list(study.ledger.trials.values()) if most_trials is None else tenant.notable(most_trials)
    return {
        "card": _card(cache, tenant, Clock.over(cache.span()), scope),
        "resource_attr": study.tenant.resource_attr,
        "error": _error(cache, tenant),
        "best": None
        if best is None
        else trial_details(cache, study.ledger.front[0].trial, scope)
        | {"curves": [], "value": rounded(best.value), "resource": best.resource},
        **({} if study.ledger.trade_offs is None else {"trade_offs": trade_offs_view(cache, tenant)}),
        "progress": progress_view(cache, study),
        "settings": {key: float(value) for key in _SETTINGS if (value := getattr(study.tenant, key)) is not None},
        "ceilings": {} if scope.is_operator else study.ceilings,
        "allowed": _allowed(study, scope),
        "space": as_json(describe_space(study.tenant.config_space)),
        "curves": figures.learning_curves(cache, tenant),
        "axes": [axis._asdict() for axis in axes_of(study, trials)],
        "choices": _choices(study),
        "trials": [_trial(cache, tenant, trial, scope) for trial in trials],
    }


def trial_view(cache: PoolCache, trials: Sequence[Trial], scope: Scope = EVERYTHING) -> View:
    """The first, beside others of its tenant."""
    tenant = cache.tenants[cache.state.owners[trials[0].id].tenant.name]
    leaders = tenant.leaders[:MOST_TO_COMPARE_WITH]
    return {
        "card": _card(cache, tenant, Clock.over(cache.span()), scope),
        "resource_attr": tenant.study.tenant.resource_attr,
        "has_log": not tenant.study.tenant.own_workers,
        "shown": [trial_details(cache, trial, scope) for trial in trials],
        "leaders": [cache.state.label(trial) for trial in leaders],
    }


def heading_view(cache: PoolCache, scope: Scope = EVERYTHING) -> View:
    member = None if scope.member is None else cache.state.members[scope.member]
    return {
        "title": "pool" if cache.directory is None else printable(cache.directory.name),
        "names": [study.tenant.name for study in scope.studies(cache.state)],
        "is_operator": scope.is_operator,
        "member": scope.member,
        "may_add": scope.is_operator or (member is not None and not member.settings.hold),
    }


def _card(cache: PoolCache, tenant: TenantCache, clock: Clock, scope: Scope) -> View:
    study = tenant.study
    row = overview.tenant_row(cache.state, study, scope, is_running=cache.is_running)
    is_held = (study.is_held and not scope.is_operator) or (study.member is not None and study.member.settings.hold)
    verbs = {} if is_held else dict.fromkeys((TenantState.PAUSED, TenantState.FAILED), "resume")
    return row | {
        "reason": shareable(cache, row["reason"], scope),
        "best": rounded(row["best"]),
        "colour": colour_of(tenant.number),
        "progress": figures.best_so_far(tenant, clock),
        "verb": (verbs | {TenantState.ACTIVE: "pause"}).get(study.state),
    }


def _allowed(study: Study, scope: Scope) -> View:
    """What the API would take from this scope."""
    is_open = study.state is not TenantState.CANCELLED
    return {
        "change": is_open,
        "queue": is_open and study.goal_reached() is None and (scope.is_operator or study.has_room_in_queue),
        "settings": [key for key in _SETTINGS if key not in scope.locked_keys],
    }


def _error(cache: PoolCache, tenant: TenantCache) -> View | None:
    """Of a tenant that has failed, or all of whose trials have so far."""
    study, ledger = tenant.study, tenant.study.ledger
    if study.state is TenantState.FAILED and study.awaits_environment and cache.directory is not None:
        path = build_log(study.tenant, cache.directory)
        return {"trial_id": None, "log": "" if path is None else whole_lines(read_log(path, -LOG_TAIL_BYTES))}
    if study.failures_in_a_row and (study.state is TenantState.FAILED or (study.is_live and ledger.best is None)):
        trial = study.failures_in_a_row[-1]
        return {"trial_id": cache.state.label(trial), "log": log_tail(cache, trial)}
    return {"trial_id": None, "log": ""} if study.state is TenantState.FAILED else None


def _decisions(cache: PoolCache, clock: Clock, scope: Scope) -> list[View]:
    state = cache.state

    def reached(name: str | None) -> str | None:
        return name if name is not None and scope.reaches(state.studies[name]) else None

    visible = (run for run in reversed(state.decisions) if reached(run.name))
    return [
        {
            "at": None if run.time is None else max(run.time - clock.origin, 0.0),
            "tenant": run.name,
            "colour": colour_of(cache.tenants[run.name].number),
            "trial_id": state.label(state.trial(run.trial_id)),
            "is_new": run.config is not None,
            "reason": run.decision.reason,
            "gain": None if run.decision.gain is None else rounded(run.decision.gain),
            "seconds": None if run.decision.seconds is None else rounded(run.decision.seconds),
            "runner_up": reached(run.decision.runner_up),
        }
        for run in itertools.islice(visible, MOST_DECISIONS)
    ]


def _choices(study: Study) -> View:
    """The values behind the labels of categorical axes, as the API takes them."""
    dimensions = study.tenant.space.dimensions.items()
    return as_json({name: dimension.values for name, dimension in dimensions if isinstance(dimension, Ladder | OneHot)})


def _trial(cache: PoolCache, tenant: TenantCache, trial: Trial, scope: Scope) -> View:
    return {
        "id": cache.state.label(trial),
        "state": trial.state.value,
        "values": crossings(tenant.study, trial),
        "resource": rounded(trial.resource) if trial.resources else None,
        "seconds": rounded(trial.worker_seconds),
        "reason": shareable(cache, trial.reason, scope),
        "log": log_tail(cache, trial) if trial.state is TrialState.FAILED and trial in tenant.failures else "",
    }
