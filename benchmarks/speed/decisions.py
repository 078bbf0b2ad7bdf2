"""`python -m benchmarks speed`."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.tables import Table
from benchmarks.speed import algebra, many_tenants, one_tenant
from benchmarks.speed.start_up import start_up

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


class Part(StrEnum):
    PEERS = "peers"
    TENANTS = "tenants"
    CROWD = "crowd"
    TRIALS = "trials"
    GRID = "grid"
    SCORING = "scoring"
    START_UP = "start-up"


@app.command()
def speed(
    part: Annotated[list[Part] | None, typer.Option(help="Only these parts.")] = None,
    old_python: Annotated[Path | None, typer.Option(help="An interpreter with Syne Tune 0.13.")] = None,
    plots: Annotated[Path, typer.Option(help="Where the plot goes.")] = Path(__file__).parents[1] / "plots",
    every: Annotated[int, typer.Option(min=1, help="scikit-learn runs one GP-UCB iteration in this many.")] = 25,
    shrink: Annotated[int, typer.Option(min=1, help="Divide all sizes by this, for a quick look.")] = 1,
    publish: Publish = False,
) -> None:
    """CPU time for decisions, on one thread. Optuna's GP sampler is included if PyTorch is installed."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    parts: dict[Part, Callable[[], Iterator[Table] | list[Table]]] = {
        Part.PEERS: lambda: [one_tenant.beside_peers(500 // shrink, old_python)],
        Part.TENANTS: lambda: _growth(shrink, plots),
        Part.CROWD: lambda: [many_tenants.cost_table(_costs([(20, 5), (10_000, 250)], shrink))],
        Part.TRIALS: lambda: [_long_studies(shrink)],
        Part.GRID: lambda: [algebra.grid_ucb(256 // shrink, 500 // shrink, every)],
        Part.SCORING: lambda: [algebra.scoring_rate(2_000 // shrink, 8_192 // shrink)],
        Part.START_UP: lambda: [start_up(max(5 // shrink, 1))],
    }
    with threadpool_limits(1):
        for name in part or Part:
            for table in parts[name]():
                typer.echo(table.markdown())
                if publish and (figures := _headline(name, table)):
                    publish_rows("speed", f"speed --part {name}", figures)


def _headline(part: Part, table: Table) -> dict[str, str]:
    if part is Part.PEERS:
        return {"A new trial at 500 observations": f"{table.rows[-2][1]} ms"}
    if part is Part.CROWD:
        (few, *_), (many, _, milliseconds, relative, megabytes) = table.rows
        return {f"A trial among {many} tenants": f"{milliseconds} ms, {relative} times that of {few}; {megabytes} MB"}
    return {}


def _long_studies(shrink: int) -> Table:
    rows = [_in_own_process(one_tenant.long_study, trials // shrink) for trials in (10_000, 100_000)]
    return Table("One tenant with many trials", one_tenant.LONG_STUDY_HEADER, rows)


def _costs(sizes: list[tuple[int, int]], shrink: int) -> list[many_tenants.Cost]:
    return [_in_own_process(many_tenants.cost, *(max(n // shrink, 2) for n in size)) for size in sizes]


def _growth(shrink: int, plots: Path) -> Iterator[Table]:
    costs = _costs([(20, 5), (100, 25), (1_000, 250), (1_000, 1_000)], shrink)
    yield many_tenants.cost_table(costs)
    yield many_tenants.where_the_time_goes(max(20 // shrink, 2))

    counts, widths = [max(n // shrink, 15) for n in (30, 60, 125, 250, 500, 1_000)], [2, 7, 20, 50]
    meter = one_tenant.timed(counts[-1])
    curves = {
        "Observations": (counts, [one_tenant.around(meter, n).mean() for n in counts]),
        f"Hyperparameters, at {counts[2]} observations": (
            widths,
            [one_tenant.around(one_tenant.timed(counts[2], width), counts[2]).mean() for width in widths],
        ),
        "Tenants": ([one.tenants for one in costs[:3]], [one.seconds_per_trial for one in costs[:3]]),
    }
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (label, (x, seconds)) in zip(figure.subplots(1, 3, sharey=True), curves.items(), strict=True):
        axes.semilogx(x, [1e3 * value for value in seconds], "o-")
        axes.set_xticks(x, [f"{value:,}" for value in x])
        axes.set(xlabel=label, ylabel="CPU ms per new trial", ylim=(0, 1.2e3 * max(max(y) for _, y in curves.values())))
        axes.minorticks_off()
        axes.label_outer()
        axes.grid(alpha=0.25)
    plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(plots / "speed.png", dpi=110)


def _in_own_process(function: Callable[..., Any], *arguments: int) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()
