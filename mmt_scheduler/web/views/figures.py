"""Plotly figures as plain dicts, which the page and a notebook both draw."""

import heapq
from collections import defaultdict
from typing import Any

from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.web.views.axes import Axis, axes_of, crossings, scale_for
from mmt_scheduler.web.views.cache import Bar, PoolCache, TenantCache
from mmt_scheduler.web.views.style import GREY, Clock, Figure, as_text, axis, colour_of, figure, rounded, thinned

MOST_CURVES = 80
MOST_POINTS = 60
MOST_NAMES = 10  # in a legend, or along an axis
_NO_VALUE_AT = -0.12  # below the foot of a parallel axis
_CURVE_COLOURS = {TrialState.RUNNING: "#1f9e5a", TrialState.FAILED: "#d6504a", TrialState.COMPLETED: "#5d6879"}


def best_so_far(tenant: TenantCache, clock: Clock) -> Figure:
    settings, records = tenant.study.tenant, thinned(tenant.records, MOST_POINTS)
    if records and tenant.study.is_live:
        records.append((max(clock.now, records[-1][0]), records[-1][1]))
    values = [settings.sign * loss for _, loss in records]
    trace = {
        "type": "scatter",
        "mode": "lines" if len(records) > 2 else "lines+markers",
        "x": [clock.place(moment) for moment, _ in records],
        "y": list(map(rounded, values)),
        "line": {"shape": "hv", "width": 2, "color": colour_of(tenant.number)},
        "hoverinfo": "x+y",
    }
    xaxis = axis(clock.title, showgrid=False, rangemode="tozero", nticks=6)
    return figure([trace], 130, xaxis=xaxis, yaxis=axis(type=scale_for(values), nticks=4), uirevision=clock.title)


def worker_share(cache: PoolCache, only: list[str] | None = None) -> Figure:
    tenants = list(cache.tenants.values()) if only is None else [cache.tenants[name] for name in only]
    largest = heapq.nlargest(MOST_NAMES, tenants, key=lambda tenant: tenant.study.usage.seconds)
    rows = [(each.study.tenant.name, each.study.usage.seconds, colour_of(each.number)) for each in largest]
    if len(largest) < len(cache.tenants):
        rows.append(("all others", max(cache.state.seconds - sum(seconds for _, seconds, _ in rows), 0.0), GREY))
    shares = [seconds / (cache.state.seconds or 1.0) for _, seconds, _ in rows]
    places = list(range(len(rows)))
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": shares,
        "y": places,
        "width": 0.6,
        "marker": {"color": [colour for _, _, colour in rows]},
        "text": [f"{share:.0%}" for share in shares],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertext": [f"{as_text(name)}: {seconds:,.0f} worker seconds" for name, seconds, _ in rows],
        "hoverinfo": "text",
    }
    names = [f"{as_text(name, 18)} " for name, _, _ in rows]
    return figure(
        [trace],
        230,
        xaxis=axis(visible=False, range=[0, 1.18 * max([*shares, 0.01])], fixedrange=True),
        yaxis=axis(tickvals=places, ticktext=names, autorange="reversed", showgrid=False, fixedrange=True),
    )


def worker_timeline(cache: PoolCache, clock: Clock, only: list[str] | None = None) -> Figure:
    state, bars = cache.state, cache.bars(clock.now, only)
    by_tenant: defaultdict[str, list[Bar]] = defaultdict(list)
    for bar in bars:
        by_tenant[state.owners[bar.interval.trial_id].tenant.name].append(bar)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": as_text(name, 24),
            "uid": f"tenant{cache.tenants[name].number}",
            "base": [clock.place(interval.start) for _, interval in own],
            "x": [rounded((interval.end - interval.start) / clock.unit) for _, interval in own],
            "y": [lane + 1 for lane, _ in own],
            "width": 0.72,
            "marker": {"color": colour_of(cache.tenants[name].number), "line": {"color": "white", "width": 0.3}},
            "hovertext": [
                f"{as_text(name)}, trial {state.label(state.trial(interval.trial_id))}" for _, interval in own
            ],
            "hoverinfo": "text",
        }
        for name, own in sorted(by_tenant.items(), key=lambda item: cache.tenants[item[0]].number)
    ]
    lanes = 1 + max((bar.lane for bar in bars), default=0)
    return figure(
        traces,
        min(max(230, 8 * lanes), 600),
        barmode="overlay",
        showlegend=len(traces) <= MOST_NAMES,
        xaxis=axis(clock.title),
        yaxis=axis("worker", range=[lanes + 0.5, 0.5], tick0=1, dtick=1 + lanes // 12, showgrid=False),
        uirevision=clock.title,
    )


def learning_curves(cache: PoolCache, tenant: TenantCache) -> Figure:
    """Without a resource there are no curves, and each trial is a dot."""
    study, settings = tenant.study, tenant.study.tenant
    trials = [trial for trial in tenant.notable(MOST_CURVES) if trial.losses]
    trials.sort(
        key=lambda trial: (study.ledger.is_on_front(trial), trial.state in _CURVE_COLOURS)
    )  # the last is on top
    traces = [_curve(tenant, trial, cache.state.label(trial)) for trial in trials]
    scale = scale_for([value for trace in traces for value in trace["y"] if value is not None])
    rungs = settings.levels or ()
    line = {"color": GREY, "width": 1, "dash": "dot"}
    shapes = [{"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1, "line": line} for at in rungs]
    xaxis = axis(settings.resource_attr or "trial", showgrid=False)
    if rungs:
        is_geometric = len(rungs) > 2 and rungs[-1] > 8 * rungs[0] and rungs[2] - rungs[1] > 1.2 * (rungs[1] - rungs[0])
        xaxis |= {"tickvals": thinned(rungs, 12), "type": "log" if is_geometric else "linear"}
    return figure(
        traces, 300, xaxis=xaxis, yaxis=axis(settings.first_metric, type=scale), shapes=shapes, uirevision=scale
    )


def parallel_coordinates(tenant: TenantCache) -> Figure:
    """For notebooks. The page draws the same axes by itself, since plotly needs WebGL and `eval` for this figure."""
    study = tenant.study
    trials = list(study.ledger.trials.values())
    rows = [crossings(study, trial) for trial in trials]
    dimensions = [_dimension(each, [row[index] for row in rows]) for index, each in enumerate(axes_of(study, trials))]
    merit = [-1 if at == _NO_VALUE_AT else -study.tenant.sign * (at - 0.5) for at in dimensions[0]["values"]]
    line = {"color": merit, "colorscale": [[0, "#dfe3ea"], [0.6, GREY], [1, colour_of(tenant.number)]]}
    trace = {"type": "parcoords", "dimensions": dimensions, "line": line}
    return figure([trace], 380, margin={"l": 70, "r": 60, "t": 50, "b": 24})


def _curve(tenant: TenantCache, trial: Trial, label: int) -> dict[str, Any]:
    ledger, sign = tenant.study.ledger, tenant.study.tenant.sign
    points = [(float(label), trial.best_loss)]
    if ledger.has_resource:
        points = [(trial.resources[at], trial.losses[at]) for at in thinned(range(len(trial.losses)), MOST_POINTS)]
    is_best = ledger.is_on_front(trial)
    praise = "on the front" if len(tenant.study.tenant.goals.objectives) > 1 else "the best"
    colour = colour_of(tenant.number) if is_best else _CURVE_COLOURS.get(trial.state, GREY)
    return {
        "type": "scatter",
        "mode": "lines" if len(points) > 1 else "markers",
        "name": f"trial {label}, {praise if is_best else trial.state.value}",
        "meta": label,
        "x": [rounded(resource) for resource, _ in points],
        "y": [rounded(sign * loss) for _, loss in points],
        "line": {"color": colour, "width": 3 if is_best else 1.2},
        "marker": {"color": colour, "size": 10 if is_best else 5},
        "hoverlabel": {"namelength": -1},
    }


def _dimension(along: Axis, values: list[float | None]) -> dict[str, Any]:
    ticks = [(_NO_VALUE_AT, "none")] * (None in values) + [(along.fraction(at), text) for at, text in along.ticks]
    return {
        "label": as_text(along.name, 24),
        "range": [_NO_VALUE_AT, 1],
        "values": [_NO_VALUE_AT if value is None else along.fraction(value) for value in values],
        "tickvals": [at for at, _ in ticks],
        "ticktext": [as_text(text, 16) for _, text in ticks],
    }
