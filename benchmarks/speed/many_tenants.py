"""Many tenants, each with a few trials, and where the time goes."""

import cProfile
import pstats
import resource
from typing import Any, NamedTuple

from benchmarks.harness.simulation import Scheduler, simulate
from benchmarks.harness.tables import Table
from benchmarks.speed.meter import wavy_pool
from mmt_scheduler import MultiTenantScheduler, Tenant

TRIALS_EACH = 15
# Functions that do not call each other, by what they are for.
ACTIVITIES = {
    "Fitting kernel parameters": ("fitting.py", "fit"),
    "Searching for a configuration": ("maximise.py", "maximise"),
    "Forecasts for offers and rungs": ("view.py", "_forecast"),
    "Choosing among offers": ("allocator.py", "choose"),
    "Recording events": ("pool.py", "record"),
}


class Cost(NamedTuple):
    tenants: int
    workers: int
    seconds_per_trial: float
    runs_per_trial: float
    peak_megabytes: float


def _scheduler(tenants: int) -> Scheduler:
    options: dict[str, Any] = {"metric": "loss", "resource_attr": "step", "max_resource": 27, "max_trials": TRIALS_EACH}
    tasks = wavy_pool(tenants, 1).tasks
    return MultiTenantScheduler([Tenant(task.name, task.config_space, **options) for task in tasks], random_seed=0)


def cost(tenants: int, workers: int) -> Cost:
    """It needs a process of its own, for the memory."""
    simulate(wavy_pool(2, 1), _scheduler(2))  # so that no import is timed
    trace = simulate(wavy_pool(tenants, workers), _scheduler(tenants))
    peak, trials = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, len(trace.scheduler.trials())
    return Cost(tenants, workers, trace.cpu_seconds / trials, len(trace.intervals) / trials, peak)


def cost_table(costs: list[Cost]) -> Table:
    rows = [
        [
            f"{one.tenants:,}",
            f"{one.workers:,}",
            f"{1e3 * one.seconds_per_trial:.1f}",
            f"{one.seconds_per_trial / costs[0].seconds_per_trial:.2f}",
            f"{one.peak_megabytes:.0f}",
        ]
        for one in costs
    ]
    header = ["Tenants", "Workers", "ms per trial", "Relative to the first", "Peak MB"]
    return Table(f"{TRIALS_EACH} trials for each tenant", header, rows)


def where_the_time_goes(tenants: int) -> Table:
    pool, scheduler = wavy_pool(tenants, max(tenants // 4, 1)), _scheduler(tenants)
    with cProfile.Profile() as profile:
        simulate(pool, scheduler)
    calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]

    def inside(file: str, function: str) -> float:
        return sum(call[3] for (path, _, name), call in calls.items() if path.endswith(f"/{file}") and name == function)

    shares = {activity: inside(*where) for activity, where in ACTIVITIES.items()}
    shares["Updating the models"] = inside("model.py", "update") - shares["Fitting kernel parameters"]
    total = inside("simulation.py", "_call")
    rows = [[name, f"{seconds / total:.0%}"] for name, seconds in sorted(shares.items(), key=lambda pair: -pair[1])]
    rows.append(["All else", f"{1 - sum(shares.values()) / total:.0%}"])
    return Table(f"Where the time goes, with {tenants} tenants, under the profiler", ["Activity", "Share"], rows)
