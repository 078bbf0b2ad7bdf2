"""`python -m benchmarks stopping`: what Vizier's stopping rules save random search, and what they lose."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import typer

from benchmarks.harness.estimates import average, ratio
from benchmarks.harness.methods.searchers import one_tenant, random_configs
from benchmarks.harness.options import Data, Publish, Seeds, checking_options, parse_seeds
from benchmarks.harness.problems import Array, Pool
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.scoring import regret_steps
from benchmarks.harness.simulation import Trace, simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads.yahpo import lcbench_pool

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

RULES = ("none", "median", "performance_curve")
NO_DEADLINE = 1e12
HEADER = [
    *("Rule", "Worker time saved", "Times less worker time"),
    *("Best trial survives", "Final regret", "Times sooner to equal regret"),
]


class Outcome(NamedTuple):
    """A run with a rule, beside the run of the same configurations without one."""

    seconds: float
    unstopped_seconds: float
    regret: float
    unstopped_regret: float
    seconds_to_regret: float  # Both of these are to this run's final regret, which both runs reach.
    unstopped_seconds_to_regret: float


@app.command()
def main(
    data: Data,
    seeds: Seeds = "0-31",
    trials: Annotated[int, typer.Option(min=1, help="Random configurations in each run.")] = 100,
    publish: Publish = False,
) -> None:
    """Run the same random configurations of an LCBench task under each stopping rule."""
    with checking_options():
        pools = {seed: lcbench_pool(seed, data) for seed in parse_seeds(seeds)}
    runs = [
        compare_rules(replace(pool, tasks=pool.tasks[:1], horizon=NO_DEADLINE), seed, trials)
        for seed, pool in pools.items()
    ]
    rows = [_row(rule, [run[rule] for run in runs]) for rule in RULES]
    typer.echo(Table(f"Random search of {trials} trials, {len(runs)} seeds", HEADER, rows).markdown())
    if publish:
        publish_rows("methods", "stopping", {"Median rule, times sooner": rows[RULES.index("median")][-1]})


def compare_rules(pool: Pool, seed: int, trials: int) -> dict[str, Outcome]:
    (task,) = pool.tasks
    search = {"searcher": "random", "points_to_evaluate": random_configs(task, seed, trials), "max_trials": trials}
    traces = {rule: simulate(pool, one_tenant(task, seed, rule=rule, **search)) for rule in RULES}
    return {rule: outcome(trace, traces["none"]) for rule, trace in traces.items()}


def outcome(trace: Trace, unstopped: Trace) -> Outcome:
    regret, unstopped_regret = (float(_regret(run)[1][-1]) for run in (trace, unstopped))
    seconds = [_worker_seconds(run, run.pool.horizon) for run in (trace, unstopped)]
    to_regret = [_worker_seconds(run, _time_to(run, regret)) for run in (trace, unstopped)]
    return Outcome(seconds[0], seconds[1], regret, unstopped_regret, *to_regret)


def _regret(trace: Trace) -> tuple[Array, Array]:
    return regret_steps(trace.pool.tasks[0], trace)


def _time_to(trace: Trace, regret: float) -> float:
    times, regrets = _regret(trace)
    return float(times[regrets <= regret][0])


def _worker_seconds(trace: Trace, until: float) -> float:
    return sum(min(run.end, until) - run.start for run in trace.intervals if run.start < until)


def _row(rule: str, runs: Sequence[Outcome]) -> list[str]:
    # Each task's times are in units of its own unstopped search, or the slowest task would decide every figure.
    used = [run.seconds / run.unstopped_seconds for run in runs]
    ours = [run.seconds_to_regret / run.unstopped_seconds for run in runs]
    unstopped = [run.unstopped_seconds_to_regret / run.unstopped_seconds for run in runs]
    return [
        rule,
        f"{average([1 - share for share in used]):.0%}",
        f"{ratio([1.0] * len(runs), used):.2f}",
        f"{sum(run.regret == run.unstopped_regret for run in runs)} of {len(runs)}",
        f"{average([run.regret for run in runs]):.4f}",
        f"{ratio(unstopped, ours):.2f}",
    ]
