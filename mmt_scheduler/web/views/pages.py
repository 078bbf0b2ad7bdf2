"""The data of the pool's page and of a tenant's. With `only`, nothing in it names another tenant."""

import heapq
import itertools
import json
import os
from contextlib import suppress
from typing import Any

from mmt_scheduler.launch.trial_folder import TrialFolder
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial
from mmt_scheduler.space.dimensions import Ladder, OneHot
from mmt_scheduler.text_files import printable
from mmt_scheduler.web.views import figures
from mmt_scheduler.web.views.axes import axes_of, crossings
from mmt_scheduler.web.views.cache import PoolCache, TenantCache
from mmt_scheduler.web.views.style import Clock, colour_of, rounded

MOST_CARDS = 100
MOST_DECISIONS = 30
LOG_TAIL_BYTES = 2_000
_SETTINGS = ("weight", "min_share", "max_workers", "max_trials", "budget", "target", "timeout")

View = dict[str, Any]


def pool_view(cache: PoolCache, only: str | None = None) -> View:
    clock = Clock.over(cache.span())
    tenants = list(cache.tenants.values()) if only is None else [cache.tenants[only]]
    studies = [tenant.study for tenant in tenants]
    shown = heapq.nlargest(MOST_CARDS, tenants, key=lambda each: (each.study.is_live, each.study.usage.last_turn))
    return {
        "totals": {
            "trials": sum(len(study.ledger.trials) for study in studies),
            "running": sum(len(study.ledger.running) for study in studies) if cache.is_running else 0,
            "worker_seconds": sum(study.usage.seconds for study in studies),
        },
        "cards": [_card(cache, tenant, clock, only) for tenant in sorted(shown, key=lambda each: each.number)],
        "share": figures.worker_share(cache, only),
        "timeline": figures.worker_timeline(cache, clock, only),
        "decisions": _decisions(cache, clock, only),
    }


def tenant_view(cache: PoolCache, name: str, only: str | None = None, most_trials: int | None = None) -> View:
    tenant = cache.tenant(name)
    study = tenant.study
    trials = list(study.ledger.trials.values()) if most_trials is None else tenant.notable(most_trials)
    return {
        "card": _card(cache, tenant, Clock.over(cache.span()), only),
        "resource_attr": study.tenant.resource_attr,
        "settings": {key: float(value) for key in _SETTINGS if (value := getattr(study.tenant, key)) is not None},
        "curves": figures.learning_curves(cache, tenant),
        "axes": [axis._asdict() for axis in axes_of(study, trials)],
        "choices": _choices(study),
        "trials": [_trial(cache, tenant, trial) for trial in trials],
    }


def heading_view(cache: PoolCache, only: str | None = None) -> View:
    return {
        "title": "pool" if cache.directory is None else printable(cache.directory.name),
        "names": list(cache.tenants) if only is None else [only],
        "is_operator": only is None,
    }


def _card(cache: PoolCache, tenant: TenantCache, clock: Clock, only: str | None) -> View:
    row = tables.summary_row(cache.state, tenant.study)
    if tenant.study.state is TenantState.ACTIVE:
        if not cache.is_running:
            row |= {"reason": "waiting for a controller", "running": 0}
        elif only is not None and not row["running"]:
            row["reason"] = "waiting for a free worker"  # the full reason says who got the last one
    return row | {
        "reason": _shareable(cache, row["reason"]),
        "best": rounded(row["best"]),
        "colour": colour_of(tenant.number),
        "progress": figures.best_so_far(tenant, clock),
    }


def _decisions(cache: PoolCache, clock: Clock, only: str | None) -> list[View]:
    state = cache.state
    visible = (run for run in reversed(state.decisions) if only in (None, run.name))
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
            "runner_up": run.decision.runner_up if only is None else None,
        }
        for run in itertools.islice(visible, MOST_DECISIONS)
    ]


def _choices(study: Study) -> dict[str, list[Any]]:
    """The values behind the labels of categorical axes, as the API takes them."""
    dimensions = study.tenant.space.dimensions.items()
    choices = {name: dimension.values for name, dimension in dimensions if isinstance(dimension, Ladder | OneHot)}
    return json.loads(json.dumps(choices, default=str), parse_constant=str)


def _trial(cache: PoolCache, tenant: TenantCache, trial: Trial) -> View:
    label = cache.state.label(trial)
    return {
        "id": label,
        "state": trial.state.value,
        "values": crossings(tenant.study, trial),
        "resource": rounded(trial.resource) if trial.resources else None,
        "seconds": rounded(trial.worker_seconds),
        "reason": _shareable(cache, trial.reason),
        "log": _log_tail(cache, label) if trial in tenant.failures else "",
    }


def _shareable(cache: PoolCache, reason: str) -> str:
    """A page travels, so its paths start at the run's directory."""
    return printable(reason if cache.directory is None else reason.replace(f"{cache.directory}{os.sep}", ""))


def _log_tail(cache: PoolCache, label: int) -> str:
    if cache.directory is None:
        return ""
    folder = TrialFolder(cache.directory / "trials" / str(label))
    for path in (folder.stderr, folder.stdout):
        # A script can put a link in its log's place, and what that points to is not its to show.
        if path.is_symlink() or not path.is_file():
            continue
        with suppress(OSError), path.open("rb") as log:
            start = log.seek(max(path.stat().st_size - LOG_TAIL_BYTES, 0))
            lines = log.read(LOG_TAIL_BYTES).decode(errors="replace").expandtabs().strip("\r\n").splitlines()
            if lines:
                return printable("\n".join(lines[1:] if start and len(lines) > 1 else lines))
    return ""
