"""`python -m benchmarks lists`: HPOBench's values as people type them, against lists that are declared as even."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import typer
from syne_tune.config_space import choice, ordinal

from benchmarks.harness.estimates import ratio
from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.options import Data, Publish, Seeds, Share, checking_options, parse_seeds
from benchmarks.harness.problems import Pool
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.runner import score_of
from benchmarks.harness.workloads import draw_pool

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(data: Data, seeds: Seeds = "0-31", share: Share = 1.0, publish: Publish = False) -> None:
    """Mean regret with plain `choice` and `ordinal` lists, over that with `ordinal(kind="equal")`."""
    with checking_options():
        pools = {seed: draw_pool("hpobench", seed, data) for seed in parse_seeds(seeds)}

    def regrets(declare: Callable[[list[Any]], Any]) -> list[float]:
        return [score_of(redeclared(pool, declare, share), multi_tenant, seed).regret for seed, pool in pools.items()]

    even = regrets(lambda values: ordinal(values, kind="equal"))
    figures = {
        f"Regret with plain `{declare.__name__}` lists, over well-declared ones": f"{ratio(regrets(declare), even):.2f}"
        for declare in (choice, ordinal)
    }
    typer.echo("\n".join(f"{measure}: {figure}" for measure, figure in figures.items()))
    if publish:
        publish_rows("methods", "lists", figures)


def redeclared(pool: Pool, declare: Callable[[list[Any]], Any], share: float) -> Pool:
    spaces = ({key: declare(list(one.categories)) for key, one in task.config_space.items()} for task in pool.tasks)
    tasks = tuple(replace(task, config_space=space) for task, space in zip(pool.tasks, spaces, strict=True))
    return replace(pool, tasks=tasks, horizon=pool.horizon * share)
