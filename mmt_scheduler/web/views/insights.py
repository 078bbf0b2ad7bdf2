"""What a tenant's model says, for its page. This is slow, so a server leaves it to another process."""

from typing import Any

from mmt_scheduler.analysis.hyperparameters import Effect, Surface, why_no_effects
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.schedulers.checkpoints import with_checkpoint
from mmt_scheduler.web.overview import result_row, with_download
from mmt_scheduler.web.views.axes import axis_of
from mmt_scheduler.web.views.cache import PoolCache, TenantCache
from mmt_scheduler.web.views.style import GREY, Figure, as_text, axis, colour_of, figure, rounded, thinned
from mmt_scheduler.web.views.trial_page import as_json

MOST_EFFECTS = 12
MOST_TICKS = 4
OUTLOOK_SECONDS = 3600.0


def insights_view(cache: PoolCache, pool: Pool, name: str) -> dict[str, Any]:
    """`pool` has the cache's state."""
    tenant = cache.tenant(name)
    study = tenant.study
    outlook = None if study.state is TenantState.CANCELLED else study.outlook(OUTLOOK_SECONDS)
    recommended = with_checkpoint(pool.recommend(study), pool.state, cache.directory)
    return {
        "recommended": as_json(with_download(result_row(pool.state, recommended))),
        "outlook": outlook and {"gain": rounded(outlook.gain), "interval": list(map(rounded, outlook.interval))},
        **_effects(tenant, pool),
    }


def effect_figures(tenant: TenantCache, effects: dict[str, Effect]) -> dict[str, Figure]:
    """On one scale, so that a flat effect looks flat."""
    values = [value for effect in effects.values() for value in map(rounded, (*effect.average, *effect.at_best))]
    low, high = (extreme((value for value in values if value is not None), default=0.0) for extreme in (min, max))
    yaxis = axis(range=[low - 0.08 * (high - low), high + 0.08 * (high - low)], nticks=5, fixedrange=True)
    return {name: _figure(tenant, name, effect, yaxis) for name, effect in effects.items()}


def _effects(tenant: TenantCache, pool: Pool) -> dict[str, Any]:
    if (reason := why_no_effects(tenant.study)) is not None:
        return {"effects": [], "why_no_effects": f"Nothing can be said, since {reason}."}
    surface = Surface.of(pool, tenant.study)
    figures = effect_figures(tenant, {name: surface.effect(name) for name in list(surface.importance)[:MOST_EFFECTS]})
    effects = [
        {"name": name, "importance": surface.importance[name], "figure": drawn, **_hint(surface, name)}
        for name, drawn in figures.items()
    ]
    return {"effects": effects}


def _hint(surface: Surface, name: str) -> dict[str, Any]:
    if (edge := surface.edge(name)) is None:
        return {"hint": None, "wider": None}
    advice = f"Better ones may lie beyond: try {edge.wider[0]:g} to {edge.wider[1]:g}."
    return {"hint": f"The best values of {name} are at the {edge.side} end of its range. {advice}", "wider": edge.wider}


def _figure(tenant: TenantCache, name: str, effect: Effect, yaxis: dict[str, Any]) -> Figure:
    dimension = tenant.study.tenant.space.dimensions[name]
    along = axis_of(name, dimension)
    if along.labels is None:
        places, labels = effect.values, [f"{value:.4g}" for value in effect.values]
    else:
        places = [dimension.values.index(value) for value in effect.values]  # type: ignore[attr-defined]
        labels = [along.labels[place] for place in places]
    traces = [
        {
            "type": "scatter",
            "mode": "lines" if along.labels is None else "markers",
            "name": words,
            "x": [round(along.fraction(place), 5) for place in places],
            "y": list(map(rounded, values)),
            "text": [as_text(label) for label in labels],
            "hoverinfo": "text+y+name",
            "hoverlabel": {"namelength": -1},
            "line": {"color": colour, "width": 2, "dash": dash},
            "marker": {"color": colour, "size": 9},
        }
        for words, values, colour, dash in (
            ("others as in the best trial", effect.at_best, GREY, "dot"),
            ("on average", effect.average, colour_of(tenant.number), "solid"),
        )
    ]
    shown = thinned(along.ticks, MOST_TICKS) if along.labels is None else along.ticks
    ticks: dict[str, Any] = {
        "tickvals": [along.fraction(at) for at, _ in shown],
        "ticktext": [as_text(text, 12) for _, text in shown],
    }
    margin = 0.04 if along.labels is None else 0.15
    return figure(traces, 170, xaxis=axis(range=[-margin, 1 + margin], fixedrange=True, **ticks), yaxis=yaxis)
