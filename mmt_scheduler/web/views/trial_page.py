"""The data of a trial's page."""

import json
import math
import os
from collections.abc import Sequence
from typing import Any

from mmt_scheduler.pool import tables
from mmt_scheduler.records import Trial
from mmt_scheduler.schedulers.checkpoints import folder_of
from mmt_scheduler.text_files import printable
from mmt_scheduler.web import trial_files
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.style import rounded, thinned

MOST_POINTS = 200
LOG_TAIL_BYTES = 2_000

View = dict[str, Any]


def trial_details(cache: PoolCache, trial: Trial, scope: Scope, most_points: int = MOST_POINTS) -> View:
    state = cache.state
    study, row = state.owners[trial.id], tables.trial_row(state, trial.id)
    others = study.others[trial.id].curves if trial.id in study.others else {}
    results = trial.resources, [study.tenant.sign * loss for loss in trial.losses]
    curves = [(study.tenant.first_metric, results), *others.items()]
    checkpoint = cache.directory and trial_files.checkpoint_of(state, trial, cache.directory).checkpoint
    return {
        "id": row["trial_id"],
        "state": row["state"],
        "reason": shareable(cache, trial.reason, scope),
        "config": as_json(trial.config),
        "value": rounded(row["value"]),
        "resource": row["resource"],
        "last_resource": row["last_resource"],
        "seconds": rounded(trial.worker_seconds),
        "has_results": bool(trial.resources),
        "has_checkpoint": checkpoint is not None,
        "curves": [{"name": name, **_points(*curve, most_points)} for name, curve in curves],
    }


def shareable(cache: PoolCache, reason: str, scope: Scope) -> str:
    """A page travels, so its paths start at the run's directory."""
    reason = scope.reason(reason)
    return printable(reason if cache.directory is None else reason.replace(f"{cache.directory}{os.sep}", ""))


def log_tail(cache: PoolCache, trial: Trial) -> str:
    folder = folder_of(cache.state, trial, cache.directory)
    for path in () if folder is None else (folder.stderr, folder.stdout):
        if tail := whole_lines(trial_files.read_log(path, -LOG_TAIL_BYTES)):
            return tail
    return ""


def whole_lines(tail: trial_files.Piece) -> str:
    lines = tail.text.expandtabs().strip("\r\n").splitlines()
    return "\n".join(lines[1:] if tail.offset > LOG_TAIL_BYTES and len(lines) > 1 else lines)


def as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str), parse_constant=str)


def _points(resources: Sequence[float], values: Sequence[float], most: int) -> View:
    """Numbers that came without a resource are counted."""
    is_counted = any(map(math.isnan, resources))
    kept = thinned(range(len(values)), most)
    x = [at + 1 if is_counted else rounded(resources[at]) for at in kept]
    return {"x": x, "y": [rounded(values[at]) for at in kept], "is_counted": is_counted}
