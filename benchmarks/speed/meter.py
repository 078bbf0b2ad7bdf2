"""A cheap task, and a stopwatch round a scheduler. Both work beside Syne Tune 0.13 too."""

import time
from typing import Any

import numpy as np
from syne_tune.config_space import uniform

from benchmarks.harness.problems import Array, Config, Curve, Pool, Task
from benchmarks.harness.simulation import Scheduler

STEPS = np.arange(1, 28)
FOR_EVER = 1e12


def wavy_task(name: str, dimensions: int, seed: int) -> Task:
    """A rippled bowl, whose curves cross, and whose steps take from one to four seconds."""
    rng = np.random.default_rng(seed)
    optimum, ripples = 0.3 + 0.1 * rng.standard_normal(dimensions), rng.uniform(5, 15, dimensions)
    space = {f"x{index}": uniform(0, 1) for index in range(dimensions)}

    def curve(config: Config) -> Curve:
        x = np.array([config[key] for key in space])
        final = np.mean((x - optimum) ** 2 + 0.02 * np.sin(ripples * x) ** 2)
        return Curve(final + 0.1 * (1 + x[0]) / STEPS, (1 + 3 * x[-1]) * STEPS)

    return Task(name, space, "loss", "min", "step", len(STEPS), curve, best=0.0, worst=2.0)


def wavy_pool(tenants: int, workers: int, dimensions: int = 7) -> Pool:
    tasks = tuple(wavy_task(f"task-{index}", dimensions, index) for index in range(tenants))
    return Pool(tasks, workers, FOR_EVER, startup_seconds=1.0)


class Meter:
    """Notes the scheduler's CPU time, of all its calls, at each new trial, and ends the run after `trials` of them."""

    def __init__(self, scheduler: Scheduler, trials: int) -> None:
        self.scheduler, self._trials = scheduler, trials
        self._seconds = 0.0
        self._marks: list[float] = []
        self.observations: list[int] = []  # results at rungs so far, at each new trial
        self._at_rungs = 0
        self.between_rungs: list[float] = []

    @property
    def per_trial(self) -> Array:
        return np.diff(self._marks, prepend=0.0)

    def suggest(self) -> Any:
        if len(self._marks) >= self._trials:
            return None
        suggestion = self._timed("suggest")
        if suggestion is not None and suggestion.spawn_new_trial_id:
            self._marks.append(self._seconds)
            self.observations.append(self._at_rungs)
        return suggestion

    def on_trial_result(self, **arguments: Any) -> Any:
        before, decision = self._seconds, self._timed("on_trial_result", **arguments)
        if arguments["result"]["step"] in (1, 3, 9, 27):
            self._at_rungs += 1
        else:
            self.between_rungs.append(self._seconds - before)
        return decision

    def __getattr__(self, method: str) -> Any:
        return lambda *arguments, **keywords: self._timed(method, *arguments, **keywords)

    def _timed(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        started = time.process_time()
        answer = getattr(self.scheduler, method)(*arguments, **keywords)
        self._seconds += time.process_time() - started
        return answer
