"""`python -m benchmarks overhead`: what a trial costs whose function does nothing, here and in Ray Tune."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from syne_tune.config_space import uniform

import mmt_scheduler
from benchmarks.harness.options import Publish
from benchmarks.harness.results_page import publish_rows
from mmt_scheduler.backends.ray.connection import CONNECTION

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Search = Callable[[Callable[[dict[str, Any]], Any], Path, int, int], object]


@app.command()
def main(trials: Annotated[int, typer.Option(min=10)] = 300, publish: Publish = False) -> None:
    """Time from each trial's start to the next, so that neither tool pays for its own start."""
    gaps = 1000 * start_gaps(ours, trials, workers=1)
    rate = 1 / start_gaps(ours, trials, workers=2).mean()
    CONNECTION.open(None)
    try:
        fresh = 1 / start_gaps(partial(ray_tune, reuse=False), max(trials // 10, 10), workers=2).mean()
        reused = 1 / start_gaps(partial(ray_tune, reuse=True), trials, workers=2).mean()
    finally:
        CONNECTION.close()
    figures = {
        "An empty function, start to start": f"{gaps.mean():.0f} ms; 99% within {np.quantile(gaps, 0.99):.0f}",
        "Its trials a second on two workers": f"{rate:.0f}; Ray Tune {fresh:.2g}, with `reuse_actors` {reused:.2g}",
    }
    typer.echo("\n".join(f"{measure}: {result}" for measure, result in figures.items()))
    if publish:
        publish_rows("speed", "overhead", figures)


def start_gaps(search: Search, trials: int, workers: int) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "starts")

        def nothing(config: dict[str, Any]) -> dict[str, float]:
            with record.open("a") as file:
                print(time.monotonic(), file=file)
            return {"value": config["x"] + config["y"]}

        search(nothing, Path(folder, "run"), trials, workers)
        return np.diff(np.sort(np.loadtxt(record)))


def ours(function: Callable[..., Any], directory: Path, trials: int, workers: int) -> object:
    space = {"x": uniform(0, 1), "y": uniform(0, 1)}
    return mmt_scheduler.tune(function, space, max_trials=trials, workers=workers, directory=directory, verbose=False)


def ray_tune(function: Callable[..., Any], directory: Path, trials: int, workers: int, *, reuse: bool) -> object:
    from ray import tune

    settings = tune.TuneConfig(num_samples=trials, max_concurrent_trials=workers, reuse_actors=reuse)
    space, quiet = (
        {"x": tune.uniform(0, 1), "y": tune.uniform(0, 1)},
        tune.RunConfig(storage_path=str(directory), verbose=0),
    )
    return tune.Tuner(function, param_space=space, tune_config=settings, run_config=quiet).fit()
