"""`python -m benchmarks calibration`: the gain per second that offers promise, against what their runs bring."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure

from benchmarks.harness.estimates import ratio
from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.options import PLOTS, Seeds, Share, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Pool
from benchmarks.harness.scoring import Estimate
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads import WORKLOADS, draw_pool

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

BINS = 5
HEADER = ["Pool", "Fifth", "Runs", "Predicted per s", "Realised per s", "Realised over predicted"]


class Bin(NamedTuple):
    runs: int
    predicted: float
    realised: float
    realised_share: Estimate


@app.command()
def main(
    data: Annotated[Path | None, typer.Option(help="The folder that holds lcbench/ and rbv2_rpart/.")] = None,
    workloads: Annotated[
        str | None, typer.Option(help="By default lcbench, rpart and synthetic with --data, else synthetic.")
    ] = None,
    seeds: Seeds = "0-3",
    share: Share = 0.5,
    plots: Annotated[Path, typer.Option(show_default="benchmarks/plots", help="Where plots are written.")] = PLOTS,
) -> None:
    """Sort runs into fifths by their predicted gain per second, and compare that with what they realised."""
    with checking_options():
        names = parse_names("workloads", workloads or ("lcbench,rpart,synthetic" if data else "synthetic"), WORKLOADS)
        pools = {name: {seed: draw_pool(name, seed, data) for seed in parse_seeds(seeds)} for name in names}
    bins = {
        name: binned(pd.concat(offers(replace(pool, horizon=pool.horizon * share), seed) for seed, pool in own.items()))
        for name, own in pools.items()
    }
    rows = [
        [name, str(rank), str(runs), f"{predicted:.1e}", f"{realised:.1e}", f"{realised_share:.2f}"]
        for name, own in bins.items()
        for rank, (runs, predicted, realised, realised_share) in enumerate(own, start=1)
    ]
    typer.echo(
        Table(f"Gain in accuracy per second, {share:.0%} of the horizon, seeds {seeds}", HEADER, rows).markdown()
    )
    plot_bins(bins, plots / "calibration.png")
    typer.echo(f"Plot: {plots / 'calibration.png'}", err=True)


def offers(pool: Pool, seed: int) -> pd.DataFrame:
    """The priced decisions whose tenant had a result, since before that there is nothing to gain on."""
    trace = simulate(pool, multi_tenant(pool, seed))
    first_results = {report.tenant: report.time for report in reversed(trace.reports)}
    decisions = trace.scheduler.decisions().astype({"time": float, "gain": float, "seconds": float})
    informed = decisions["time"] >= decisions["tenant"].map(first_results).astype(float)
    kept = decisions[informed & decisions["gain"].notna() & (decisions["realised_seconds"] > 0)]
    return kept.assign(seed=seed, predicted_rate=kept["gain"] / kept["seconds"])


def binned(decisions: pd.DataFrame) -> list[Bin]:
    """An offer may look several runs ahead, so its rate is held against the seconds that its own run took."""
    ordered = decisions.sort_values("predicted_rate")
    ordered = ordered.assign(promised=ordered["predicted_rate"] * ordered["realised_seconds"])
    bins = []
    for _, rows in ordered.groupby(np.arange(len(ordered)) * BINS // max(len(ordered), 1)):
        sums = rows.groupby("seed")[["promised", "realised_gain", "realised_seconds"]].sum()
        promised, realised, seconds = sums.sum()
        bins.append(
            Bin(len(rows), promised / seconds, realised / seconds, ratio(sums["realised_gain"], sums["promised"]))
        )
    return bins


def plot_bins(bins: Mapping[str, list[Bin]], file: Path) -> None:
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    axes = figure.subplots()
    for name, own in bins.items():
        axes.plot([one.predicted for one in own], [one.realised or np.nan for one in own], "o-", label=name)
    rates = sorted(one.predicted for own in bins.values() for one in own)
    axes.plot(rates, rates, ":", color="grey", label="calibrated")
    axes.set(xscale="log", yscale="log", xlabel="Predicted gain per second", ylabel="Realised gain per second")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=120)
