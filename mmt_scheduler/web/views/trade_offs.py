"""The Pareto plots of a tenant with several metrics or with limits."""

import itertools
import math
from typing import Any

import numpy as np

from mmt_scheduler.pool import tables
from mmt_scheduler.records import Result
from mmt_scheduler.web.views.axes import scale_for
from mmt_scheduler.web.views.cache import PoolCache, TenantCache
from mmt_scheduler.web.views.style import GREY, Figure, axis, colour_of, figure, rounded, thinned

MOST_TRIALS = 400
MOST_ON_FRONT = 200
MOST_ROWS = 20
_BEYOND = "#d6504a"


def trade_offs_view(cache: PoolCache, tenant: TenantCache) -> dict[str, Any]:
    """A plot for each pair of metrics, and one for each value that only has a limit."""
    study, goals = tenant.study, tenant.study.tenant.goals
    assert study.ledger.trade_offs is not None
    count, front = len(goals.objectives), tables.pareto_of(cache.state, study)
    pairs = [*itertools.combinations(range(count), 2), *((0, column) for column in range(count, len(goals.names)))]
    return {
        "limits": [limit.text for limit in goals.limits],
        "shortfall": study.ledger.trade_offs.shortfall(),
        "figures": [trade_off_figure(cache, tenant, *pair) for pair in pairs],
        "metrics": goals.objectives,
        "front": [
            {"id": one.trial_id, "resource": one.resource, "values": list(map(rounded, one.values.values()))}
            for one in thinned(front, MOST_ROWS)
            if count > 1
        ],
    }


def trade_off_figure(cache: PoolCache, tenant: TenantCache, up: int, across: int) -> Figure:
    """Of two columns. A trial that is not on the front shows its best step on the first metric."""
    study, goals = tenant.study, tenant.study.tenant.goals
    front, (within, beyond) = thinned(study.ledger.front, MOST_ON_FRONT), _others(tenant)

    def trace(name: str, results: list[Result], **marker: Any) -> dict[str, Any]:
        y, x = ([rounded(goals.signs[at] * one.losses[at]) for one in results] for at in (up, across))
        steps = (f" at {one.resource:g}" * study.ledger.has_resource for one in results)
        text = [f"trial {cache.state.label(one.trial)}{step}" for one, step in zip(results, steps, strict=True)]
        shown = {"type": "scatter", "mode": "markers", "hoverinfo": "text+x+y"}
        return shown | {"name": name, "x": x, "y": y, "text": text, "marker": marker}

    best = trace(
        "the front" if len(goals.objectives) > 1 else "the best", front, color=colour_of(tenant.number), size=9
    )
    if len(goals.objectives) == 2 and across == 1:  # The edge of what the front dominates.
        best |= {"mode": "lines+markers", "line": {"shape": "vh", "width": 1.5, "color": colour_of(tenant.number)}}
    traces = [
        trace("beyond a limit", beyond, color=_BEYOND, size=6, symbol="circle-open"),
        trace("other trials", within, color=GREY, size=6),
        best,
    ]
    axes, shapes = {}, []
    for column, own, other in ((across, "x", "y"), (up, "y", "x")):
        scale = scale_for([value for one in traces for value in one[own]])
        axes[f"{own}axis"] = axis(goals.names[column], type=scale)
        for at in (goals.signs[column] * limit.bound for limit in goals.limits if limit.column == column):
            ends = {f"{own}0": at, f"{own}1": at, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
            shapes.append({"type": "line", "line": {"color": _BEYOND, "width": 1, "dash": "dot"}, **ends})
    return figure([one for one in traces if one["x"]], 300, shapes=shapes, showlegend=True, uirevision=1, **axes)


def _others(tenant: TenantCache) -> tuple[list[Result], list[Result]]:
    """Within the limits, and beyond them."""
    trade_offs = tenant.study.ledger.trade_offs
    assert trade_offs is not None
    bests = {result.trial: result for result in trade_offs.bests()}
    trials = [trial for trial in tenant.notable(MOST_TRIALS) if not trade_offs.is_on_front(trial)]
    beyond = []
    for trial in (trial for trial in trials if trial not in bests and math.isfinite(trial.best_loss)):
        losses = trade_offs.losses_of(trial)[trial.resources.index(trial.best_resource)]
        beyond += [Result(trial, trial.best_resource, tuple(losses.tolist()))] if np.isfinite(losses).all() else []
    return [bests[trial] for trial in trials if trial in bests], beyond
