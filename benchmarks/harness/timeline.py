"""What each worker ran and when, as a picture."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.harness.simulation import Interval, Trace

TOLERANCE = 1e-6  # seconds


def lanes_of(trace: Trace) -> list[list[Interval]]:
    """Workers are alike, so each run is drawn on the free one that has been idle for the shortest time."""
    lanes: list[list[Interval]] = [[] for _ in range(trace.pool.workers)]
    for run in sorted(trace.intervals, key=lambda run: run.start):
        ends = [lane[-1].end if lane else 0.0 for lane in lanes]
        lanes[ends.index(max(end for end in ends if end <= run.start + TOLERANCE))].append(run)
    return lanes


def plot_timelines(traces: Mapping[str, Trace], file: Path) -> None:
    figure = Figure(figsize=(9, 1.7 * len(traces)), layout="constrained")
    panels = figure.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
    for axes, (title, trace) in zip(panels, traces.items(), strict=True):
        for worker, lane in enumerate(lanes_of(trace), start=1):
            bars = [(run.start, run.end - run.start) for run in lane]
            axes.broken_barh(bars, (worker - 0.4, 0.8), edgecolor="white", linewidth=0.7)
        axes.set_title(f"{title}: {len(trace.reports)} evaluations", loc="left", fontsize="medium")
        axes.set(xlim=(0, trace.pool.horizon), ylabel="Worker", yticks=range(1, trace.pool.workers + 1))
    panels[-1].set_xlabel("Simulated seconds")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)
