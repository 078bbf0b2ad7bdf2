"""The look that all figures share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

Figure = dict[str, Any]  # as plotly takes it: "data" and "layout"
T = TypeVar("T")

MUTED, GRID, GREY = "#5d6879", "#e9ecf1", "#aab3c0"
_PALETTE = (
    *("#3566d6", "#e8833a", "#1f9e89", "#c94f8c", "#7d5bd0", "#b8a018"),
    *("#3aa5d9", "#a2603c", "#68a53a", "#d6504a", "#27477d", "#8a7f94"),
)
# Plotly reads tags, entities, %{templates} and, beside MathJax, $formulas$ in any label.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


class Clock(NamedTuple):
    """Turns the pool's times into places on an axis."""

    origin: float
    now: float
    unit: float
    title: str

    @classmethod
    def over(cls, span: tuple[float, float] | None) -> "Clock":
        if span is None:
            return cls(0.0, 0.0, 1.0, "trial")
        first, last = span
        unit, name = (3600, "hours") if last - first > 4 * 3600 else (60, "minutes")
        return cls(first, last, *((unit, name) if last - first > 300 else (1, "seconds")))

    def place(self, moment: float) -> float:
        return round(max(moment - self.origin, 0.0) / self.unit, 5)


def as_text(label: str, longest: int = 100) -> str:
    return (label if len(label) <= longest else f"{label[: longest - 1]}…").translate(_ENTITIES)


def colour_of(tenant_number: int) -> str:
    return _PALETTE[tenant_number % len(_PALETTE)]


def thinned(points: Sequence[T], most: int) -> list[T]:
    """Evenly spaced points, with the first and the last."""
    if len(points) <= most:
        return list(points)
    return [points[round(index * (len(points) - 1) / (most - 1))] for index in range(most)]


def rounded(value: float) -> float | None:
    """Short in JSON, which has no infinity. Plotly leaves a gap for None."""
    return float(f"{value:.7g}") if math.isfinite(value) else None


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    heading = {"text": as_text(title, 40), "standoff": 6}
    return {"title": heading, "gridcolor": GRID, "zeroline": False, "automargin": True, **options}


def figure(traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    shared = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 11, "color": MUTED},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "showlegend": False,
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    }
    return {"data": traces, "layout": shared | layout}
