"""`python -m benchmarks speedup`: MM-GP-EI on more and more workers, in the synthetic experiment of Yu et al."""

from typing import Annotated

import numpy as np
import typer

from benchmarks.harness.estimates import average, ratio
from benchmarks.harness.methods.selection import PooledMMGPEI, Prior
from benchmarks.harness.options import Publish, Seeds, checking_options, parse_seeds
from benchmarks.harness.problems import Pool
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.tables import Table
from benchmarks.harness.time_to_level import LEVEL, descend
from benchmarks.harness.workloads.lcdb import selection_task

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

WORKERS = (2, 4, 8, 16)


@app.command()
def main(
    seeds: Seeds = "0-4",
    tenants: Annotated[int, typer.Option(min=1, max=100)] = 50,
    models: Annotated[int, typer.Option(min=2, max=100, help="Of each tenant.")] = 50,
    length_scale: Annotated[float, typer.Option(min=0.001, max=0.5, help="The models lie from 0 to 1.")] = 0.2,
    workers: Annotated[
        list[int] | None, typer.Option(min=2, show_default="2, 4, 8 and 16", help="Repeat it for several.")
    ] = None,
    publish: Publish = False,
) -> None:
    """Time until mean regret is 0.01, on results drawn from the prior that the scheduler is given."""
    with checking_options():
        seed_list = parse_seeds(seeds)
    prior = matern_prior(models, length_scale)
    times = {count: [_time(prior, tenants, count, seed) for seed in seed_list] for count in (1, *(workers or WORKERS))}
    rows = [[str(count), f"{average(own):.1f}", f"{ratio(times[1], own):.2f}"] for count, own in times.items()]
    title = f"{tenants} tenants with {models} models each: time to regret {LEVEL}, {len(seed_list)} seeds"
    typer.echo(Table(title, ["Workers", "Seconds", "Speed-up"], rows).markdown())
    if publish:
        publish_rows("methods", "speedup", {f"MM-GP-EI's speed-up on {rows[-1][0]} workers": rows[-1][-1]})


def matern_prior(models: int, length_scale: float) -> Prior:
    """Matern 5/2 with unit variance, over models evenly spaced from 0 to 1."""
    places = np.linspace(0, 1, models)
    distance = np.sqrt(5) * np.abs(places[:, None] - places) / length_scale
    covariance = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return Prior([f"model-{index}" for index in range(models)], np.zeros(models), covariance)


def _time(prior: Prior, tenants: int, workers: int, seed: int) -> float:
    # The paper also lifts each draw above zero. That changes no regret, and would only make the prior wrong.
    draws = np.random.default_rng(seed).multivariate_normal(prior.mean, prior.covariance, tenants, method="cholesky")
    seconds = np.ones(len(prior.models))  # The paper gives no costs.
    tasks = tuple(selection_task(f"tenant-{index}", prior.models, draw, seconds) for index, draw in enumerate(draws))
    pool = Pool(tasks, workers, horizon=draws.size, startup_seconds=0)
    return descend(pool, PooledMMGPEI(pool, seed, prior), until=LEVEL).time_to()
