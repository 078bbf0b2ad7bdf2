"""`python -m benchmarks real`: PyTorch, XGBoost and scikit-learn jobs on two workers, here and in Optuna."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.harness.options import Publish, Seeds, parse_seeds
from benchmarks.harness.problems import Array
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.scoring import CHECKPOINTS, TIME_GRID, bootstrap, speedup
from benchmarks.real_clock import contestants

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

PEERS = {"optuna-median": "median pruning", "optuna-hyperband": "Hyperband"}


@app.command()
def main(
    seeds: Seeds = "0-4",
    seconds: Annotated[float, typer.Option(min=10, help="Of each search.")] = 50,
    records: Annotated[Path | None, typer.Option(help="Keep the searches here, and use those that are there.")] = None,
    publish: Publish = False,
) -> None:
    """Tools take turns, seed by seed. Each one's clock starts before its workers import anything."""
    with tempfile.TemporaryDirectory() as scratch:
        tables: dict[str, list[pd.DataFrame]] = {tool: [] for tool in contestants.TOOLS}
        for seed in parse_seeds(seeds):
            for tool, own in tables.items():
                own.append(search(tool, seed, seconds, records or Path(scratch)))
    curves = regret_curves(tables, seconds)
    figures = {}
    for peer, label in PEERS.items():
        ours, theirs = curves["ours"], curves[peer]
        sooner = bootstrap(lambda rows: speedup(ours[rows].mean(axis=0), theirs[rows].mean(axis=0)), len(ours))  # noqa: B023
        figures[f"Three real jobs, {len(ours)} seeds: times sooner than Optuna with {label}"] = f"{sooner:.2f}"
    for tool, curve in curves.items():
        typer.echo(f"{tool}: regret at {CHECKPOINTS} {np.interp(CHECKPOINTS, TIME_GRID, curve.mean(axis=0)).round(3)}")
    typer.echo("\n".join(f"{measure}: {result}" for measure, result in figures.items()))
    if publish:
        publish_rows("speed", "real", figures)


def search(tool: str, seed: int, seconds: float, records: Path) -> pd.DataFrame:
    kept = records / f"{tool}-{seconds:g}-{seed}.csv"
    if not kept.exists():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", contestants.__name__, tool, folder, str(seed), str(seconds)]
            subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
            table = pd.read_csv(Path(folder, contestants.RECORD), sep=" ", names=["time", "job", "loss"])
        records.mkdir(parents=True, exist_ok=True)
        table.assign(time=table["time"] - table["time"][0])[1:].to_csv(kept, index=False)
    return pd.read_csv(kept)


def regret_curves(tables: dict[str, list[pd.DataFrame]], seconds: float) -> dict[str, Array]:
    """By tool, a row for each seed. A job's regret is 0 at the best loss that anybody found, and 1 at the median."""
    losses = pd.concat([table for own in tables.values() for table in own]).groupby("job")["loss"]
    best, typical, times = losses.min(), losses.median(), TIME_GRID * seconds

    def curve(table: pd.DataFrame, job: str) -> Array:
        own = table[table["job"] == job].dropna().sort_values("time")
        regret = ((own["loss"].cummin() - best[job]) / (typical[job] - best[job])).clip(upper=1)
        return np.append(1.0, regret)[np.searchsorted(own["time"], times, side="right")]

    return {
        tool: np.array([np.mean([curve(table, job) for job in best.index], axis=0) for table in own])
        for tool, own in tables.items()
    }
