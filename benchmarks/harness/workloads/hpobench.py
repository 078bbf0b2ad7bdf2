"""Pools of HPOBench's recorded MLPs: one noisy result a trial, with run times that span four decades."""

import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from syne_tune.config_space import choice, ordinal

from benchmarks.harness.problems import Array, Config, Curve, Pool, Task
from benchmarks.harness.workloads.files import data_file, read_plain_pickle

DATA_SETS = ("australian", "blood_transfusion", "car", "credit_g", "kc1", "phoneme", "segment", "vehicle")
# In the order of the digits of the tables' keys.
VALUES: dict[str, list[Any]] = {
    "alpha": [float(f"{value:.3g}") for value in np.geomspace(1e-8, 1, 10)],
    "batch_size": [4, 6, 10, 16, 25, 40, 64, 101, 161, 256],
    "depth": [1, 2, 3],
    "learning_rate": [float(f"{value:.3g}") for value in np.geomspace(1e-5, 1, 10)],
    "width": [16, 25, 40, 64, 101, 161, 256, 406, 645, 1024],
}
REPEATS = 5
MOST_CUT = 4


def hpobench_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(ordered_task(name, seed, data) for name in DATA_SETS), 4, horizon=1500, startup_seconds=2)


def choices_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(unordered_task(name, seed, data) for name in DATA_SETS[::2]), 4, horizon=1500, startup_seconds=2)


def ordered_task(name: str, seed: int, data: Path | None) -> Task:
    """The centre of the whole grid happens to be excellent, so the seed cuts one end off each long range."""
    random_state, space = np.random.RandomState(seed), {}
    for key, values in VALUES.items():
        cut, from_below = random_state.randint(MOST_CUT + 1) * (len(values) > 3), random_state.randint(2)
        space[key] = ordinal(values[cut:] if from_below else values[: len(values) - cut], kind="equal")
    return _task(name, seed, data, space, {key: list(domain.categories) for key, domain in space.items()})


def unordered_task(name: str, seed: int, data: Path | None) -> Task:
    """Up to five values of each hyperparameter, shuffled and named by letters."""
    random_state = np.random.RandomState(seed)
    kept = {key: [values[i] for i in random_state.permutation(len(values))[:5]] for key, values in VALUES.items()}
    space = {key: choice(list("abcde"[: len(values)])) for key, values in kept.items()}
    return _task(name, seed, data, space, kept)


def all_means(task: Task, data: Path | None) -> Curve:
    """Of every configuration of an ordered task, each (n,)."""
    rows = np.ix_(*([VALUES[key].index(value) for value in task.config_space[key].categories] for key in VALUES))
    tables = _tables(data_file(data, f"hpobench/{task.name}.pkl"))
    return Curve(*(table[rows].mean(axis=-1).ravel() for table in tables))


def _task(name: str, seed: int, data: Path | None, space: dict[str, Any], kept: Mapping[str, Sequence[Any]]) -> Task:
    """`kept` has the values that each domain's categories stand for."""
    rows = np.ix_(*([VALUES[key].index(value) for value in values] for key, values in kept.items()))
    accuracy, seconds = (table[rows] for table in _tables(data_file(data, f"hpobench/{name}.pkl")))
    truth = accuracy.mean(axis=-1)

    def cell_of(config: Config) -> tuple[int, ...]:
        return tuple(domain.categories.index(config[key]) for key, domain in space.items())

    def curve(config: Config) -> Curve:
        return Curve(truth[cell_of(config)][None], seconds[cell_of(config)].mean(keepdims=True))

    def draw(config: Config, repeat: int) -> Curve:
        cell = cell_of(config)
        run = np.random.RandomState([seed, zlib.crc32(name.encode()), repeat, *cell]).randint(REPEATS, size=1)
        return Curve(accuracy[cell][run], seconds[cell][run])

    task = Task(name, space, "accuracy", "max", None, 1, curve, float(truth.max()), float(truth.min()), draw=draw)
    return task.relative_to(float(np.median(truth)))


@cache
def _tables(file: Path) -> tuple[Array, Array]:
    """Accuracy and seconds, with an axis for each hyperparameter and one for the repeats."""
    runs, shape = read_plain_pickle(file), [*map(len, VALUES.values()), REPEATS]
    accuracy, seconds = (
        np.reshape([runs[key][part] for key in sorted(runs)], shape) for part in ("val_acc", "train_time")
    )
    return accuracy, seconds
