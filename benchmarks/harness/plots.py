"""Regret over time, as a picture."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from benchmarks.harness.methods import peer_of, title_of
from benchmarks.harness.scoring import TIME_GRID, mean_curve, mean_of
from benchmarks.harness.tables import Results


def plot_regret(workload: str, horizon: float, results: Results, file: Path) -> None:
    """Draws our methods solid and each peer's better serving dashed, with 95% bands."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    seconds = TIME_GRID * horizon
    for method in _methods_to_draw(results):
        mean, low, high = mean_curve(results[method])
        label = f"{title_of(method)} (n = {len(results[method])})"
        (line,) = axes.plot(seconds, mean, "--" if peer_of(method) else "-", label=label)
        axes.fill_between(seconds, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    axes.set(title=workload, xlabel="Simulated seconds", ylabel="Mean regret", yscale="log", xlim=(0, horizon))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize="small")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=120)


def _methods_to_draw(results: Results) -> list[str]:
    best: dict[object, str] = {}
    for method in sorted(results, key=lambda name: mean_of(results[name]).value):
        best.setdefault(peer_of(method) or method, method)
    return [method for method in results if method in best.values()]
