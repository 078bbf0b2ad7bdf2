"""`python -m benchmarks functions`: optimality gaps on shifted test functions, relative to random search."""

from typing import Annotated

import numpy as np
import typer

from benchmarks.harness.archive import CURVES, Archive
from benchmarks.harness.estimates import ratio
from benchmarks.harness.methods import factory_of
from benchmarks.harness.methods.searchers import one_tenant
from benchmarks.harness.options import Curves, Rerun, Seeds, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Array, Pool
from benchmarks.harness.scoring import Score, score
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads.functions import FUNCTIONS, Shifted, shifted
from mmt_scheduler.search import SEARCHERS

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

RANDOM_REPEATS = 200  # Random search is the denominator of every figure, and cheap to make precise.
OPTUNA = "Optuna TPE"


@app.command()
def main(
    seeds: Seeds = "0-7",
    searchers: Annotated[str, typer.Option(help=f"Some of {', '.join(SEARCHERS)}; or none.")] = "ei",
    functions: Annotated[str, typer.Option(help="The functions to average over.")] = ",".join(FUNCTIONS),
    dimensions: Annotated[
        list[int] | None, typer.Option(show_default="4, 8 and 16", help="Repeat it for several.")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="Trials in each run, one after the other.")] = 100,
    rerun: Rerun = False,
    curves: Curves = CURVES,
) -> None:
    """Compare searchers on the test functions of the Vizier paper. Separate several names with commas."""
    with checking_options():
        seed_list, names = parse_seeds(seeds), parse_names("functions", functions, FUNCTIONS)
        ours = [] if searchers == "none" else parse_names("searchers", searchers, SEARCHERS)
        suites = {
            size: {(seed, name): shifted(name, size, seed) for seed in seed_list for name in names}
            for size in dimensions or [4, 8, 16]
        }

    archive, rows = Archive(curves), []
    for size, problems in suites.items():
        typer.echo(f"{size} dimensions", err=True)
        pools = [(seed, _pool(f"{name}-{size}", problem, trials)) for (seed, name), problem in problems.items()]
        scores = {
            searcher: [
                score(simulate(pool, one_tenant(pool.tasks[0], seed, searcher=searcher))) for seed, pool in pools
            ]
            for searcher in ours
        }
        scores[OPTUNA] = [_optuna(pool, seed, archive, rerun) for seed, pool in pools]
        gaps = {method: np.array([run.curve[-1] for run in runs]) for method, runs in scores.items()}
        gaps["2x random search"] = np.array([random_gap(problem, 2 * trials) for problem in problems.values()])
        random = np.reshape([random_gap(problem, trials) for problem in problems.values()], (-1, len(names)))
        for method, gap in gaps.items():
            cpu = f"{np.mean([run.cpu_seconds for run in scores[method]]):.2f}" if method in scores else ""
            rows.append([str(size), method, *_relative(gap.reshape(random.shape), random), cpu])
    title = f"Optimality gap after {trials} trials over that of random search, {len(seed_list)} seeds"
    typer.echo(Table(title, ["Dimensions", "Method", "Mean", *names, "CPU s"], rows).markdown())


def random_gap(problem: Shifted, trials: int) -> float:
    points = np.random.default_rng(0).uniform(size=(RANDOM_REPEATS, trials, len(problem.location)))
    return float(problem.gap(points).min(axis=1).mean())


def _pool(name: str, problem: Shifted, trials: int) -> Pool:
    return Pool((problem.task(name),), workers=1, horizon=trials, startup_seconds=0)


def _optuna(pool: Pool, seed: int, archive: Archive, rerun: bool) -> Score:
    place = f"functions-{pool.horizon}", f"optuna.{pool.tasks[0].name}"
    if rerun or not archive.load(*place, [seed]):
        archive.save(*place, seed, score(simulate(pool, factory_of("optuna.in_turn")(pool, seed))))
    return archive.load(*place, [seed])[seed]


def _relative(gaps: Array, random: Array) -> list[str]:
    """Both have a row for each seed and a column for each function."""
    return [f"{ratio(gaps, random):.3f}", *(f"{share:.3f}" for share in gaps.sum(axis=0) / random.sum(axis=0))]
