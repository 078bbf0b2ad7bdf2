"""The eight test functions of the Vizier paper, in any even number of dimensions, with their optima moved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from syne_tune.config_space import uniform

from benchmarks.harness.problems import Array, Config, Curve, Task

MARGIN = 0.1  # An optimum is at least this share of each side away from the faces of the box.
REFERENCE_POINTS = 2000


def sphere(x: Array) -> Array:
    return (x**2).sum(axis=-1)


def ellipsoidal(x: Array) -> Array:
    return x**2 @ np.logspace(0, 6, x.shape[-1])


def rastrigin(x: Array) -> Array:
    return (x**2 + 10 * (1 - np.cos(2 * np.pi * x))).sum(axis=-1)


def rosenbrock(x: Array) -> Array:
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def styblinski(x: Array) -> Array:
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=-1) / 2


# The next three are defined in the plane, and are summed over disjoint pairs of coordinates.
def beale(x: Array) -> Array:
    a, b = x[..., ::2], x[..., 1::2]
    return ((1.5 - a + a * b) ** 2 + (2.25 - a + a * b**2) ** 2 + (2.625 - a + a * b**3) ** 2).sum(axis=-1)


def branin(x: Array) -> Array:
    a, b = x[..., ::2], x[..., 1::2]
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return (valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10).sum(axis=-1)


def six_hump_camel(x: Array) -> Array:
    a, b = x[..., ::2], x[..., 1::2]
    return ((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2).sum(axis=-1)


@dataclass(frozen=True)
class Function:
    """`optimum` and the `sides` of the usual box are for a pair of coordinates, and repeat."""

    formula: Callable[[Array], Array]
    optimum: tuple[float, float]
    sides: tuple[float, float]


FUNCTIONS = {
    "beale": Function(beale, (3, 0.5), (9, 9)),
    "branin": Function(branin, (np.pi, 2.275), (15, 15)),
    "ellipsoidal": Function(ellipsoidal, (0, 0), (10, 10)),
    "rastrigin": Function(rastrigin, (0, 0), (10.24, 10.24)),
    "rosenbrock": Function(rosenbrock, (1, 1), (15, 15)),
    "six_hump_camel": Function(six_hump_camel, (0.0898420, -0.7126564), (6, 4)),
    "sphere": Function(sphere, (0, 0), (10.24, 10.24)),
    "styblinski": Function(styblinski, (-2.9035340, -2.9035340), (10, 10)),
}


@dataclass(frozen=True)
class Shifted:
    """A function on the unit cube, which stands for a box of the usual size that has the optimum at `location`."""

    function: Function
    location: Array

    def gap(self, points: Array) -> Array:
        """How far each point's value is above the minimum."""
        function, pairs = self.function, len(self.location) // 2
        optimum, sides = np.tile(function.optimum, pairs), np.tile(function.sides, pairs)
        return function.formula(optimum + (points - self.location) * sides) - function.formula(optimum)

    def task(self, name: str) -> Task:
        """Each trial reports the gap once, after one second."""
        space = {f"x{index}": uniform(0.0, 1.0) for index in range(len(self.location))}

        def curve(config: Config) -> Curve:
            return Curve(self.gap(np.array([[config[key] for key in space]])), np.ones(1))

        worst = self.gap(np.random.RandomState(0).uniform(size=(REFERENCE_POINTS, len(space)))).max()
        return Task(name, space, "gap", "min", None, 1, curve, best=0.0, worst=float(worst))


def shifted(name: str, dimensions: int, seed: int) -> Shifted:
    if dimensions < 2 or dimensions % 2:
        raise ValueError(f"dimensions={dimensions} must be even and at least 2")
    random_state = np.random.RandomState([seed, dimensions, list(FUNCTIONS).index(name)])
    return Shifted(FUNCTIONS[name], random_state.uniform(MARGIN, 1 - MARGIN, dimensions))
