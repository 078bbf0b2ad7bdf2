"""`python -m benchmarks rambo`: packed batches against plain qLCB and random search, on uneven run times."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer
from syne_tune import StoppingCriterion
from threadpoolctl import threadpool_limits

from benchmarks.harness.estimates import average, ratio
from benchmarks.harness.methods.searchers import one_tenant, random_configs
from benchmarks.harness.options import PLOTS, Publish, Seeds, checking_options, parse_seeds
from benchmarks.harness.problems import Config, Pool, Task
from benchmarks.harness.results_page import publish_rows
from benchmarks.harness.scoring import score
from benchmarks.harness.simulation import Interval, Report, Trace
from benchmarks.harness.tables import Table
from benchmarks.harness.timeline import plot_timelines
from benchmarks.harness.workloads.uneven import full_size_rpart_task, uneven_task
from mmt_scheduler import PoolTuner
from mmt_scheduler.backends import SimulatedBackend
from mmt_scheduler.search import Rambo, StudyView

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

WORKERS, INITIAL, TIMED_CONFIGS = 4, 10, 100
BASELINE = "qLCB"
PACKING = {"RAMBO": True, BASELINE: False, "Random search": None}
HEADER = [
    *("Method", "Utilisation", "Evaluations per mean run time", "Evaluations over qLCB's"),
    *("Final regret", "Runs past prediction + 2 s.d."),
]


class Run(NamedTuple):
    trace: Trace
    overruns: list[bool]  # For each run that the searcher proposed.


class WatchedRambo:
    """Notes whether each proposal takes longer than the run-time model allows for when it starts."""

    def __init__(self, task: Task, pack: bool) -> None:
        self._task, self._rambo = task, Rambo(workers=WORKERS, pack=pack, initial=INITIAL)
        self.is_ready = self._rambo.is_ready
        self.overruns: list[bool] = []

    def propose(self, study: StudyView) -> Config | None:
        config = self._rambo.propose(study)
        if config is not None:
            runtime, point = study.runtime(), study.space.encode(config)[None]
            bound = runtime.seconds(point)[0, -1] * np.exp(2 * runtime.log_deviation(point)[0])
            self.overruns.append(bool(self._task.curve(config).seconds[-1] > bound))
        return config


@app.command()
def main(
    data: Annotated[Path | None, typer.Option(help="The folder that holds rbv2_rpart/, to run that too.")] = None,
    seeds: Seeds = "0-31",
    length: Annotated[int, typer.Option(min=1, help="The horizon, in mean run times of random configurations.")] = 15,
    plots: Annotated[Path, typer.Option(show_default="benchmarks/plots", help="Where plots are written.")] = PLOTS,
    publish: Publish = False,
) -> None:
    """Compare synchronous batches with and without packing, and draw the first seed's workers."""
    with checking_options():
        problems = {"synthetic": {seed: uneven_task(seed) for seed in parse_seeds(seeds)}}
        if data is not None:
            problems["rpart"] = {seed: full_size_rpart_task(seed, data) for seed in parse_seeds(seeds)}
    for name, tasks in problems.items():
        timings = {seed: _run_times(task, seed) for seed, task in tasks.items()}
        pools = {
            seed: Pool((task,), WORKERS, length * float(np.mean(timings[seed])), startup_seconds=0)
            for seed, task in tasks.items()
        }
        runs = {method: [tune(pool, seed, pack) for seed, pool in pools.items()] for method, pack in PACKING.items()}
        spread = np.median([np.divide(*np.percentile(seconds, [95, 5])) for seconds in timings.values()])
        title = f"{name}: {len(tasks)} seeds; the middle 90% of run times span {spread:.1f}x"
        rows = [[method, *_figures(runs[method], runs[BASELINE], length)] for method in PACKING]
        typer.echo(Table(title, HEADER, rows).markdown())
        if publish and name == "synthetic":
            publish_rows("methods", "rambo", {"RAMBO's evaluations over qLCB's": rows[0][3]})
        plot_timelines({method: runs[method][0].trace for method in PACKING}, plots / f"rambo-{name}.png")
        typer.echo(f"Plot: {plots}/rambo-{name}.png", err=True)


def tune(pool: Pool, seed: int, pack: bool | None) -> Run:
    """Random search if `pack` is None. It takes `PoolTuner`, which alone can leave a worker idle until a batch ends."""
    (task,) = pool.tasks
    rambo = None if pack is None else WatchedRambo(task, pack)
    scheduler = one_tenant(
        task, seed, searcher=rambo or "random", points_to_evaluate=random_configs(task, seed, INITIAL)
    )
    trace = Trace(pool, scheduler)

    def evaluate(config: Config) -> list[dict[str, float]]:
        (value,), (seconds,) = task.curve(config)
        trial_id, end = len(trace.intervals), backend.now + seconds
        trace.intervals.append(Interval(task.name, trial_id, backend.now, min(end, pool.horizon)))
        if end <= pool.horizon:
            trace.reports.append(Report(end, task.name, trial_id, 1, value))
        return [{task.metric: float(value), "seconds": float(seconds)}]

    backend = SimulatedBackend(evaluate)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        deadline = StoppingCriterion(max_wallclock_time=pool.horizon)
        PoolTuner(backend, scheduler, deadline, pool.workers, directory=Path(folder, "pool")).run()
    trace.reports.sort()
    return Run(trace, rambo.overruns if rambo else [])


def utilisation(trace: Trace) -> float:
    return sum(run.end - run.start for run in trace.intervals) / (trace.pool.workers * trace.pool.horizon)


def _run_times(task: Task, seed: int) -> list[float]:
    return [float(task.curve(config).seconds[-1]) for config in random_configs(task, seed, TIMED_CONFIGS)]


def _figures(runs: Sequence[Run], baseline: Sequence[Run], length: int) -> list[str]:
    counts, baseline_counts = ([len(run.trace.reports) for run in group] for group in (runs, baseline))
    overruns = [late for run in runs for late in run.overruns]
    return [
        f"{average([utilisation(run.trace) for run in runs]):.0%}",
        f"{average(np.divide(counts, length)):.2f}",
        f"{ratio(counts, baseline_counts):.2f}",
        f"{average([score(run.trace).curve[-1] for run in runs]):.3g}",
        f"{np.mean(overruns):.1%}" if overruns else "",
    ]
