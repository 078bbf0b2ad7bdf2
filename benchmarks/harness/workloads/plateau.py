"""A hard pool that needs no data: boosting-like tasks where many configurations never leave the majority class.

Tenants' optima are only loosely related, and a restart costs as much as a good part of a run.
"""

from dataclasses import dataclass

import numpy as np
from syne_tune.config_space import lograndint, loguniform, randint, uniform

from benchmarks.harness.problems import Array, Curve, Pool
from benchmarks.harness.workloads.accuracy import Columns, accuracy_task, sample_reference, to_unit

SPACE = {
    "rounds": lograndint(8, 3000),
    "eta": loguniform(1e-3, 1),
    "gamma": loguniform(1e-4, 8),
    "l2": loguniform(1e-3, 1e3),
    "l1": loguniform(1e-3, 1e3),
    "subsample": uniform(0.1, 1),
    "depth": randint(1, 15),
    "min_child_weight": loguniform(2, 150),
    "columns_by_tree": uniform(0.01, 1),
    "columns_by_level": uniform(0.01, 1),
}
# How much more data each hyperparameter, in the order above, makes a model need before it learns anything.
HUNGER = np.array([-0.5, -0.5, 0.5, 0.5, 3.0, -1.5, 0.0, 3.0, -0.3, -0.3])
STEPS = np.arange(1, 28)
TENANTS = 8
NOISE = 0.01


@dataclass(frozen=True)
class PlateauCurves:
    """One tenant's curves."""

    optimum: Array
    sensitivity: Array
    scarcity: float
    majority: float
    ceiling: float
    run_seconds: float
    noise_frequencies: Array

    def __call__(self, columns: Columns) -> Curve:
        unit = np.column_stack([to_unit(domain, columns[name]) for name, domain in SPACE.items()])
        need = self.scarcity + (unit - 0.5) @ HUNGER
        learning = 1 / (1 + np.exp(-5 * (np.log(STEPS) - need[:, None])))
        # Rounds and learning rate trade off, which leaves a diagonal ridge.
        misfit = (unit - self.optimum) ** 2 @ self.sensitivity + 0.6 * np.minimum(unit[:, 0] + unit[:, 1] - 1.1, 0) ** 2
        quality = np.exp(-misfit)[:, None] * (1 - 0.3 / np.sqrt(STEPS)) + NOISE * np.sin(unit @ self.noise_frequencies)
        slowdown = 10 ** (0.8 * unit[:, 0] + 0.2 * unit[:, 6] - 0.5)
        accuracy = self.majority + (self.ceiling - self.majority) * learning * quality
        return Curve(accuracy, self.run_seconds * slowdown[:, None] * (0.1 + 0.9 * STEPS / STEPS[-1]))


def plateau_pool(seed: int) -> Pool:
    random_state = np.random.RandomState(seed)
    centre, tasks = random_state.uniform(0.2, 0.8, len(SPACE)), []
    for index, run_seconds in enumerate(random_state.permutation(np.geomspace(3, 30, TENANTS))):
        ceiling = random_state.uniform(0.7, 1.0)
        model = PlateauCurves(
            optimum=np.clip(random_state.normal(centre, 0.25), 0, 1),
            sensitivity=random_state.exponential(0.15, len(SPACE)),
            scarcity=random_state.uniform(1.0, 4.0),
            majority=ceiling * random_state.uniform(0.3, 0.95),
            ceiling=ceiling,
            run_seconds=float(run_seconds),
            noise_frequencies=random_state.uniform(100, 1000, (len(SPACE), len(STEPS))),
        )
        tasks.append(accuracy_task(f"plateau-{index}", SPACE, len(STEPS), model, sample_reference(SPACE, model)))
    return Pool(tuple(tasks), workers=3, horizon=800, startup_seconds=2)
