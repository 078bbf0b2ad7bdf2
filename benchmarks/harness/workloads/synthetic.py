"""A hard pool that needs no data: curves stay flat and then jump, so the first steps of a trial say little."""

from dataclasses import dataclass

import numpy as np
from syne_tune.config_space import choice, lograndint, loguniform, randint, uniform

from benchmarks.harness.problems import Array, Curve, Pool
from benchmarks.harness.workloads.accuracy import Columns, accuracy_task, sample_reference, to_unit

SPACE = {
    "learning_rate": loguniform(1e-5, 1e-1),
    "weight_decay": loguniform(1e-6, 1e-1),
    "dropout": uniform(0.0, 0.8),
    "layers": randint(1, 8),
    "width": lograndint(16, 1024),
    "activation": choice(["relu", "tanh", "gelu"]),
    "batch_size": lograndint(8, 512),  # Changes only the run time.
    "momentum": uniform(0.5, 0.99),  # This one and the next two change nothing but the noise.
    "warmup": randint(0, 10),
    "initializer": choice(["normal", "uniform", "orthogonal"]),
}
# How fast accuracy falls with the squared distance from a tenant's optimum, in the unit cube.
SENSITIVITY = {"learning_rate": 8.0, "weight_decay": 2.0, "dropout": 2.0, "layers": 1.0, "width": 1.0}
STEPS = np.arange(1, 28)
TENANTS = 8
NOISE = 0.005


@dataclass(frozen=True)
class JumpingCurves:
    """One tenant's curves."""

    optimum: dict[str, float]
    activation: str
    chance: float
    ceiling: float
    step_seconds: float
    noise_frequencies: Array

    def __call__(self, columns: Columns) -> Curve:
        unit = {name: to_unit(domain, columns[name])[:, None] for name, domain in SPACE.items()}
        distance = sum(weight * (unit[name] - self.optimum[name]) ** 2 for name, weight in SENSITIVITY.items())
        quality = np.exp(-distance) * np.where(columns["activation"] == self.activation, 1.0, 0.9)[:, None]
        # Deep networks with small learning rates start last, however good they turn out.
        jump_step = 2 + 9 * (1 - unit["learning_rate"]) + 5 * unit["layers"]
        progress = 0.85 / (1 + np.exp(-1.5 * (STEPS - jump_step))) + 0.15 * _ramp(jump_step)
        # Fast waves look like noise, yet give one configuration the same curve under every method.
        noise = NOISE * np.sin(np.hstack(list(unit.values())) @ self.noise_frequencies)
        slowdown = 10 ** (0.6 * unit["width"] + 0.4 * (1 - unit["batch_size"]))
        accuracy = self.chance + (self.ceiling - self.chance) * quality * progress + noise
        return Curve(accuracy, self.step_seconds * slowdown * STEPS)


def synthetic_pool(seed: int) -> Pool:
    random_state = np.random.RandomState(seed)
    centre = {name: random_state.uniform(0.2, 0.8) for name in SENSITIVITY}
    activations = SPACE["activation"].categories
    usual_activation = random_state.choice(activations)
    tasks = []
    for index, step_seconds in enumerate(random_state.permutation(np.geomspace(0.15, 1.5, TENANTS))):
        model = JumpingCurves(
            optimum={name: float(np.clip(random_state.normal(mean, 0.1), 0, 1)) for name, mean in centre.items()},
            activation=str(usual_activation if random_state.uniform() < 0.6 else random_state.choice(activations)),
            chance=random_state.uniform(0.1, 0.4),
            ceiling=random_state.uniform(0.75, 0.98),
            step_seconds=float(step_seconds),
            noise_frequencies=random_state.uniform(100, 1000, (len(SPACE), len(STEPS))),
        )
        tasks.append(accuracy_task(f"jump-{index}", SPACE, len(STEPS), model, sample_reference(SPACE, model)))
    return Pool(tuple(tasks), workers=4, horizon=2000, startup_seconds=2)


def _ramp(jump_step: Array) -> Array:
    """The slow rise from 0 at the jump to 1 at the last step."""
    return np.asarray(np.maximum(STEPS - jump_step, 0) / (STEPS[-1] - jump_step))
