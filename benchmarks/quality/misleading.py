"""`python -m benchmarks misleading`: what a wrong history, or wrong neighbours, cost."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.methods.searchers import random_configs
from benchmarks.harness.options import Publish, Seeds, Share, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Config, Curve, Task
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.scoring import Score, mean_of, score, times_sooner
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads import draw_pool
from mmt_scheduler.records.levels import resource_levels
from mmt_scheduler.space import Space

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

WORKLOADS = ("lcbench", "synthetic")
PAST_TASKS, PAST_TRIALS = 8, 20
OTHER_DRAW = 100_000  # Added to a seed, to draw the past tasks.
NO_HISTORY, ALONE = "No history", "Half mirrored, not learning from others"
HELPFUL, REVERSED, MIRRORED = "Helpful history", "Reversed history", "Half mirrored"
COMPARISONS = {HELPFUL: NO_HISTORY, REVERSED: NO_HISTORY, MIRRORED: ALONE}
HEADER = ["Pool", "Case", "Against", "Mean regret", "Against, mean regret", "Times slower"]


@app.command()
def main(
    data: Annotated[Path | None, typer.Option(help="The folder that holds lcbench/.")] = None,
    workloads: Annotated[
        str | None, typer.Option(help=f"Some of {', '.join(WORKLOADS)}. Both with --data, else synthetic.")
    ] = None,
    seeds: Seeds = "0-7",
    share: Share = 0.2,
    publish: Publish = False,
) -> None:
    """Compare a pool that is misled with the same pool left alone."""
    with checking_options():
        seed_list = parse_seeds(seeds)
        names = parse_names("workloads", workloads or (",".join(WORKLOADS) if data else "synthetic"), WORKLOADS)
        for name in names:
            draw_pool(name, seed_list[0], data)
    rows = []
    for name in names:
        runs = {seed: run_cases(name, seed, data, share) for seed in seed_list}
        for case, reference in COMPARISONS.items():
            own, other = ({seed: cases[key] for seed, cases in runs.items()} for key in (case, reference))
            regrets = (f"{mean_of(scores).value:.4f}" for scores in (own, other))
            rows.append([name, case, reference, *regrets, f"{times_sooner(other, own):.2f}"])
    typer.echo(Table(f"Misled pools, {share:.0%} of the horizon, {len(seed_list)} seeds", HEADER, rows).markdown())
    if publish:
        figures = {f"{case} on `{name}`, times slower": slower for name, case, *_, slower in rows}
        publish_rows("methods", "misleading", figures)


def run_cases(workload: str, seed: int, data: Path | None, share: float) -> dict[str, Score]:
    whole = draw_pool(workload, seed, data)
    whole = replace(whole, horizon=whole.horizon * share)
    if workload == "synthetic":
        # Only the tasks of one draw are related, so half of them play the past.
        pool, past = replace(whole, tasks=whole.tasks[::2], workers=whole.workers // 2), list(whole.tasks[1::2])
    else:
        live = {task.name for task in whole.tasks}
        pool, past = whole, [t for t in draw_pool(workload, seed + OTHER_DRAW, data).tasks if t.name not in live]
    histories = {
        NO_HISTORY: None,
        HELPFUL: history_of(past[:PAST_TASKS], seed, reverse=False),
        REVERSED: history_of(past[:PAST_TASKS], seed, reverse=True),
    }
    scores = {case: score(simulate(pool, multi_tenant(pool, seed, history=rows))) for case, rows in histories.items()}

    divided = replace(whole, tasks=tuple(mirrored(task) if odd % 2 else task for odd, task in enumerate(whole.tasks)))
    for case, learns in ((MIRRORED, True), (ALONE, False)):
        scheduler = multi_tenant(divided, seed)
        for task in divided.tasks:
            scheduler.update_tenant(task.name, learns_from_others=learns)
        scores[case] = score(simulate(divided, scheduler))
    return scores


def history_of(tasks: Sequence[Task], seed: int, reverse: bool) -> pd.DataFrame:
    """Random trials at their rungs. Reversed, the best has the worst one's curve and so on, so it looks as real."""
    rows = []
    for index, task in enumerate(tasks):
        configs = random_configs(task, seed * PAST_TASKS + index, PAST_TRIALS)
        ranked = sorted(((config, task.curve(config)) for config in configs), key=lambda pair: pair[1].values[-1])
        for trial, (config, curve) in enumerate(ranked):
            values = ranked[-1 - trial][1].values if reverse else curve.values
            for step in map(int, resource_levels(task.max_resource)):
                result = {"step": step, task.metric: values[step - 1], "seconds": curve.seconds[step - 1]}
                rows.append({"tenant": task.name, "trial": trial, **config, **result})
    return pd.DataFrame(rows)


def mirrored(task: Task) -> Task:
    """The task with every ordered hyperparameter running the other way."""
    space = Space(task.config_space)

    def curve(config: Config) -> Curve:
        point = space.encode(config)
        return task.curve(space.decode(np.where(space.one_hot, point, 1 - point)))

    return replace(task, curve=curve)
