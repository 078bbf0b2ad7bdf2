"""`python -m benchmarks transfer`: the Vizier paper's series of short studies, each learning from all before it."""

from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.harness.estimates import average
from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.options import Publish, Seeds, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Pool, Task
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads.functions import FUNCTIONS, shifted
from benchmarks.quality.functions import random_gap
from mmt_scheduler import GaussianProcess

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

DIMENSIONS, TRIALS = 10, 6
METHODS = {"default": GaussianProcess(), "stack": GaussianProcess(transfer="stack")}


@app.command()
def main(
    seeds: Seeds = "0",
    methods: Annotated[str, typer.Option(help=f"Some of {', '.join(METHODS)}.")] = ",".join(METHODS),
    functions: Annotated[str, typer.Option(help="The functions to average over.")] = ",".join(FUNCTIONS),
    studies: Annotated[int, typer.Option(min=1, help="How many follow each other.")] = 30,
    publish: Publish = False,
) -> None:
    """The best gap within a study, over that of a study of random search. Separate several names with commas."""
    with checking_options():
        seed_list, names = parse_seeds(seeds), parse_names("functions", functions, FUNCTIONS)
        chosen = parse_names("methods", methods, METHODS)
    problems = [(seed, shifted(name, DIMENSIONS, seed)) for seed in seed_list for name in names]
    random = np.array([random_gap(problem, TRIALS) for _, problem in problems])
    gaps = {
        method: [series(problem.task("now"), seed, studies, METHODS[method]) for seed, problem in problems]
        for method in chosen
    }
    shown = sorted({1, *range(10, studies, 10), studies})
    gaps["Random search, keeping the best of all studies"] = [
        [random_gap(problem, TRIALS * study) for study in range(1, studies + 1)] for _, problem in problems
    ]
    rows = []
    for method, own in gaps.items():
        shares = np.array(own) / random[:, None]
        by_function = shares[:, -1].reshape(-1, len(names)).mean(axis=0)
        progress = [f"{shares[:, study - 1].mean():.1%}" for study in shown[:-1]]
        rows.append([method, *progress, f"{average(shares[:, -1]):.1%}", *(f"{share:.1%}" for share in by_function)])
    title = f"Best gap of a study over that of {TRIALS} random trials, {len(problems)} series; the last by function"
    typer.echo(Table(title, ["Method", *(f"Study {study}" for study in shown), *names], rows).markdown())
    if publish:
        publish_rows("methods", "transfer", {f"Gap of study {studies}, over random search's": rows[0][len(shown)]})


def series(task: Task, seed: int, studies: int, model: GaussianProcess) -> list[float]:
    """The best gap within each study."""
    pool = Pool((task,), workers=1, horizon=TRIALS, startup_seconds=0)
    past: list[pd.DataFrame] = []
    for study in range(studies):
        history = pd.concat(past, ignore_index=True) if past else None
        scheduler = multi_tenant(pool, seed * studies + study, policy="round_robin", history=history)
        scheduler.update_tenant(task.name, model=model, max_trials=TRIALS)
        simulate(pool, scheduler)
        trials = scheduler.trials()
        past.append(trials.filter(like="config_").assign(tenant=f"study-{study:04}", **{task.metric: trials["value"]}))
    return [float(results[task.metric].min()) for results in past]
