"""One tenant: beside the peers at 500 observations, and on up to 100,000 trials."""

import importlib.util
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness.methods import multi_tenant
from benchmarks.harness.problems import Array
from benchmarks.harness.simulation import Scheduler, simulate
from benchmarks.harness.tables import Table
from benchmarks.speed.meter import Meter, wavy_pool
from mmt_scheduler import MOBSTER
from mmt_scheduler.search import ExpectedImprovement

WINDOW = 0.4  # trials are timed from this much below a number of observations to this much above
WARM_UP, TIMED = 50, 300


def timed(observations: int, dimensions: int = 7, *, mobster: bool = False) -> Meter:
    pool = wavy_pool(1, 4, dimensions)
    scheduler = multi_tenant(pool, 0)
    if mobster:
        scheduler = MOBSTER(pool.tasks[0].config_space, "loss", "step", max_t=27, type="promotion", random_seed=0)
    meter = Meter(scheduler, round(observations * (1 + WINDOW) / 1.4))
    simulate(pool, meter)
    return meter


def around(meter: Meter, observations: int) -> Array:
    return meter.per_trial[np.abs(np.array(meter.observations) / observations - 1) <= WINDOW]


def beside_peers(observations: int, old_python: Path | None) -> Table:
    peers: dict[str, float] = {}
    if old_python is not None:
        command = [str(old_python.absolute()), "-m", "benchmarks.speed.old_mobster", str(observations)]
        output = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
        peers["Syne Tune 0.13 MOBSTER"] = float(output.splitlines()[-1])
    if importlib.util.find_spec("torch") is not None:
        peers["Optuna GP sampler"] = _optuna_seconds(observations)
    rows = [[name, f"{1e3 * seconds:.0f}", "", *[""] * len(peers)] for name, seconds in peers.items()]
    for name, mobster in (("Our default", False), ("Our MOBSTER", True)):
        seconds = around(timed(observations, mobster=mobster), observations)
        tail = f"{1e3 * np.percentile(seconds, 99):.1f} ({np.percentile(seconds, 99) / seconds.mean():.1f}x)"
        rows.append(
            [name, f"{1e3 * seconds.mean():.1f}", tail, *(f"{s / seconds.mean():.0f}x" for s in peers.values())]
        )
    header = ["Method", "ms per new trial", "99th percentile", *(f"Faster than {name}" for name in peers)]
    return Table(f"One tenant, 7 hyperparameters, about {observations} observations", header, rows)


def _optuna_seconds(trials: int, timed_trials: int = 6) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    [task] = wavy_pool(1, 4).tasks
    space: dict[str, Any] = {name: optuna.distributions.FloatDistribution(0, 1) for name in task.config_space}
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0, n_startup_trials=trials))
    seconds = []
    for _ in range(trials + 1 + timed_trials):
        started = time.process_time()
        trial = study.ask(space)
        study.tell(trial, float(task.curve(trial.params).values[-1]))
        seconds.append(time.process_time() - started)
    return float(np.mean(seconds[-timed_trials:]))


class _FastForward:
    """Runs a study with random search and plain halving, and then hands it to the default."""

    def __init__(self, scheduler: Scheduler, trials: int, at_handover: Callable[[], None]) -> None:
        self._scheduler, self._left, self._at_handover = scheduler, trials, at_handover
        [self._name] = scheduler.tenants
        scheduler.update_tenant(self._name, searcher="random", rule="halving")

    def on_trial_add(self, trial: Any) -> None:
        self._scheduler.on_trial_add(trial=trial)
        self._left -= 1
        if not self._left:
            self._at_handover()
            self._scheduler.update_tenant(self._name, searcher=ExpectedImprovement(), rule="adaptive")

    def __getattr__(self, method: str) -> Any:
        return getattr(self._scheduler, method)


def long_study(trials: int) -> list[str]:
    """A row of `long_studies`. It needs a process of its own, for the memory."""
    pool, process = wavy_pool(1, 4), psutil.Process()
    memory = [process.memory_info().rss]
    scheduler = _FastForward(multi_tenant(pool, 0), trials, lambda: memory.append(process.memory_info().rss))
    meter = Meter(scheduler, trials + WARM_UP + TIMED)
    simulate(pool, meter)
    decision, report = meter.per_trial[-TIMED:].mean(), np.median(meter.between_rungs[-TIMED:])
    return [f"{trials:,}", f"{1e3 * decision:.2f}", f"{1e6 * report:.0f}", f"{(memory[1] - memory[0]) / 2**20:.0f}"]


LONG_STUDY_HEADER = ["Trials", "ms per new trial", "µs per report between rungs", "MB, with the simulator's"]
