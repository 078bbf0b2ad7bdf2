"""`python -m benchmarks lcdb`: model selection with a history, against plain GP-EI."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.methods.selection import PlainGPEI, PooledMMGPEI, empirical_prior
from benchmarks.harness.options import Publish, Seeds, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Pool
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.simulation import Scheduler
from benchmarks.harness.tables import Table
from benchmarks.harness.time_to_level import LEVEL, Descent, MeanDescent, descend, sooner_on_average, sooner_per_seed
from benchmarks.harness.workloads.lcdb import lcdb_selection

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

# Builds a scheduler from a pool, a seed and the history.
Factory = Callable[[Pool, int, pd.DataFrame], Scheduler]


def default(pool: Pool, seed: int, history: pd.DataFrame, **options: Any) -> Scheduler:
    return multi_tenant(pool, seed, history=history, **options)


def plain(pool: Pool, seed: int, history: pd.DataFrame, **options: Any) -> Scheduler:
    return PlainGPEI(pool, seed, empirical_prior(history), **options)


def published(pool: Pool, seed: int, history: pd.DataFrame, **options: Any) -> Scheduler:
    return PooledMMGPEI(pool, seed, empirical_prior(history), **options)


IN_TURN = "GP-EI in turn"
# The warm start is the paper's. It is also left out, in case that makes a harder peer.
PEERS: dict[str, Factory] = {IN_TURN: plain, f"{IN_TURN}, no warm start": partial(plain, warm_start=0)}
OURS: dict[str, Factory] = {policy: partial(default, policy=policy) for policy in ("eirate", "fair")}
PUBLISHED: dict[str, Factory] = {
    "MMGPEI": partial(published, warm_start=2),
    **PEERS,
    "GP-EI at random": partial(plain, in_turn=False),
}
HEADER = [
    *("Workers", "Method", "Seconds, mean curve", "Seconds, median seed"),
    *("Times sooner, mean curve", "Times sooner, per seed"),
]


@app.command()
def main(
    file: Annotated[Path, typer.Option(help="database-accuracy.csv of the package lcdb 0.1.0.")],
    seeds: Seeds = "0-31",
    settings: Annotated[
        str, typer.Option(help="learned: 32 past tenants, costs learned. paper: 8 past tenants, costs known.")
    ] = "learned,paper",
    publish: Publish = False,
) -> None:
    """Time until mean regret is 0.01, for 16 tenants that each choose among 19 learners."""
    with checking_options():
        seed_list, chosen = parse_seeds(seeds), parse_names("settings", settings, ("learned", "paper"))
        lcdb_selection(file, seed_list[0])
    for setting, title, methods, past, worker_counts in (
        ("learned", "32 past tenants, costs learned", OURS | PEERS, 32, [4]),
        ("paper", "8 past tenants, costs known", PUBLISHED, 8, [1, 2, 4, 8]),
    ):
        if setting not in chosen:
            continue
        rows = []
        for workers in worker_counts:
            runs = {
                method: [run_seed(file, seed, factory, past, workers) for seed in seed_list]
                for method, factory in methods.items()
            }
            rows += [[str(workers), *row] for row in comparison(runs)]
        typer.echo(Table(f"LCDB, {title}: time to regret {LEVEL}, {len(seed_list)} seeds", HEADER, rows).markdown())
        if publish and setting == "learned":
            publish_rows("methods", "lcdb", {"Model selection, times sooner than GP-EI in turn": rows[0][-2]})


def run_seed(file: Path, seed: int, factory: Factory, past: int = 32, workers: int = 4) -> Descent:
    pool, history = lcdb_selection(file, seed, past, workers)
    return descend(pool, factory(pool, seed, history))


def comparison(runs: Mapping[str, Sequence[Descent]]) -> list[list[str]]:
    """Each ratio is against whichever form of GP-EI in turn is harder to beat by that measure."""
    return [
        [
            method,
            f"{MeanDescent(descents).time_to_level():.1f}",
            f"{np.median([descent.time_to() for descent in descents]):.1f}",
            *(
                f"{min(sooner(descents, runs[peer]) for peer in PEERS):.2f}"
                for sooner in (sooner_on_average, sooner_per_seed)
            ),
        ]
        for method, descents in runs.items()
    ]
