"""The Gaussian process alone: GP-UCB on a grid, and scoring candidates."""

import time
from collections.abc import Callable

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from benchmarks.harness.problems import Array
from benchmarks.harness.tables import Table
from mmt_scheduler.gp.candidates import CandidateSet
from mmt_scheduler.gp.kernel import Inputs, Kernel, Tables
from mmt_scheduler.gp.posterior import Posterior

LENGTH, NOISE, DEVIATIONS = 0.1, 1e-2, 3.0
TIE = 1e-6
CONTENDERS = 8


def _kernel(lengths: Array, additive: float) -> Kernel:
    zero = np.zeros((1, 1))
    return Kernel(lengths, additive, Tables(zero + 1, zero, zero, zero, np.array([NOISE]), np.zeros(1)))


def _landscape(x: Array) -> Array:
    return np.sin(13 * x[:, 0]) * np.cos(9 * x[:, 1]) + np.sin(5 * x[:, 0] * x[:, 1])


def grid_ucb(side: int, iterations: int, every: int) -> Table:
    """scikit-learn runs one iteration in `every`, on the same data, and its time is scaled up."""
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    values, noise = _landscape(grid), NOISE**0.5 * np.random.default_rng(0).standard_normal(iterations)
    started = time.process_time()
    inputs, chosen = Inputs.at(grid), []
    posterior = Posterior(_kernel(np.full(2, LENGTH), 0.0), inputs[:0])
    candidates = CandidateSet(posterior, inputs)
    for step in range(iterations):
        leaders = candidates.leaders(DEVIATIONS, CONTENDERS)
        exact = posterior.predict(inputs[leaders])
        chosen.append(int(leaders[(DEVIATIONS * np.sqrt(exact.variance) - exact.mean).argmax()]))
        posterior.extend(inputs[chosen[-1] : chosen[-1] + 1])
        posterior.condition(values[chosen] + noise[: step + 1])
    ours = time.process_time() - started

    steps, same, started = range(max(every // 2, 1), iterations, every), 0, time.process_time()
    for step in steps:
        model = GaussianProcessRegressor(Matern(LENGTH, nu=2.5), alpha=NOISE, optimizer=None)
        model.fit(grid[chosen[:step]], values[chosen[:step]] + noise[:step])
        mean, deviation = model.predict(grid, return_std=True)
        scores = DEVIATIONS * deviation - mean
        same += scores[chosen[step]] >= scores.max() - TIE
    theirs = (time.process_time() - started) * iterations / len(steps)
    row = [
        f"{ours:.2f}",
        f"{theirs:.0f}",
        f"{theirs / ours:.0f}x",
        f"{same} of {len(steps)}",
        candidates.dtype.__name__,
    ]
    header = ["Ours, s", "scikit-learn, s", "Faster", "Same point, up to ties", "Precision"]
    return Table(f"GP-UCB on a {side} x {side} grid, {iterations} iterations", header, [row])


def scoring_rate(observations: int, candidates: int) -> Table:
    """Only the solve's n^2 operations for each candidate are counted, but the time includes the kernel."""
    rng = np.random.default_rng(0)
    x, queries = rng.random((observations, 7)), Inputs.at(rng.random((candidates, 7)))
    posterior = Posterior(_kernel(np.full(7, 0.8), 0.3), Inputs.at(x))
    posterior.condition(_landscape(x / 3))
    square = rng.random((observations, observations), np.float32)
    peak = 2 * observations**3 / _quickest(lambda: square @ square)
    rate = candidates * observations**2 / _quickest(lambda: posterior.predict(queries, rough=True))
    row = [f"{rate / 1e9:.0f}", f"{peak / 1e9:.0f}", f"{rate / peak:.0%}"]
    header = ["Scoring, GFLOP/s", "Float32 matrix product, GFLOP/s", "Share"]
    return Table(f"Scoring {candidates:,} candidates at {observations:,} observations", header, [row])


def _quickest(work: Callable[[], object], repeats: int = 4) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)
