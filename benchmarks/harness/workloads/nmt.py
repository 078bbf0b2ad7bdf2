"""Pools of Zhang and Duh's recorded Transformers. Curves overfit, and end where training stopped itself.

Time was not recorded, so it follows a model's weights. A cell of the grid without a run takes its nearest neighbour's.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from syne_tune.config_space import ordinal

from benchmarks.harness.problems import Array, Config, Curve, Pool, Task
from benchmarks.harness.workloads.files import data_file, read_plain_pickle

CORPORA = ("en-ja", "ja-en", "ru-en", "so-en", "sw-en", "zh-en")
LARGE_CORPORA = CORPORA[:2]
STEPS, STEP_SECONDS = 27, 3.0
CURVE_KEYS = ("bpe", "num_layers", "model_size", "ff_num_hidden", "initial_lr")
BLEU_KEYS = ("bpe", "layers", "width", "hidden", "heads", "learning_rate")
BORROWED_STEPS = (3, 9)  # Of a slow starter: for the smallest model, and for the largest.


class Run(NamedTuple):
    settings: tuple[float, ...]
    checkpoints: Array
    size: float  # Its weights, over the median of its corpus.


def nmt_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(perplexity_task(corpus, data) for corpus in CORPORA), 3, horizon=1000, startup_seconds=2)


def slow_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(slow_task(corpus, seed, data) for corpus in LARGE_CORPORA), 2, horizon=800, startup_seconds=2)


def perplexity_task(corpus: str, data: Path | None) -> Task:
    runs = _runs(corpus, data)
    return _curve_task(corpus, runs, _thinned(runs, STEPS))


def slow_task(corpus: str, seed: int, data: Path | None) -> Task:
    """Each curve begins with the first checkpoints of another run, and the larger the model the more of them."""
    runs = _runs(corpus, data)
    lenders = np.random.RandomState(seed).permutation(len(runs))
    sizes = np.log([run.size for run in runs])
    delays = np.interp(sizes, [sizes.min(), sizes.max()], BORROWED_STEPS).round().astype(int)
    own = [values[1:] for values in _thinned(runs, STEPS - BORROWED_STEPS[1])]
    starts = [runs[lender].checkpoints[:delay] for lender, delay in zip(lenders, delays, strict=True)]
    return _curve_task(f"slow-{corpus}", runs, [np.concatenate(parts) for parts in zip(starts, own, strict=True)])


def bleu_task(corpus: str, data: Path | None) -> Task:
    """One result a trial."""
    return _system_task(corpus, data, 0, "bleu", "max")


def decoding_task(corpus: str, data: Path | None) -> Task:
    """The same systems' seconds to translate a test set."""
    return _system_task(corpus, data, 1, "decoding", "min")


def _system_task(corpus: str, data: Path | None, column: int, metric: str, mode: Literal["min", "max"]) -> Task:
    settings, results = (np.loadtxt(data_file(data, f"hpo_nmt/datasets/{corpus}.{end}")) for end in ("hyps", "evals"))
    work = results[:, 3] * results[:, 5]  # Updates times weights.
    curves = [Curve(*pair) for pair in zip(results[:, [column]], work[:, None] / np.median(work), strict=True)]
    return _grid_task(f"{metric}-{corpus}", BLEU_KEYS, settings, curves, metric, mode, None)


def _thinned(runs: Sequence[Run], steps: int) -> list[Array]:
    """Evenly spaced checkpoints of each run, from its first to its last."""
    lengths = (len(run.checkpoints) for run in runs)
    picks = (np.linspace(0, length - 1, min(steps, length)).round().astype(int) for length in lengths)
    return [run.checkpoints[rows] for run, rows in zip(runs, picks, strict=True)]


def _curve_task(name: str, runs: Sequence[Run], values: Sequence[Array]) -> Task:
    curves = [
        Curve(own, STEP_SECONDS * run.size * np.arange(1.0, len(own) + 1))
        for run, own in zip(runs, values, strict=True)
    ]
    return _grid_task(name, CURVE_KEYS, np.array([run.settings for run in runs]), curves, "perplexity", "min", "step")


def _grid_task(
    name: str,
    keys: Sequence[str],
    settings: Array,
    curves: Sequence[Curve],
    metric: str,
    mode: Literal["min", "max"],
    resource_attr: str | None,
) -> Task:
    axes = {key: np.unique(column) for key, column in zip(keys, settings.T, strict=True)}
    varied = [len(axis) > 1 for axis in axes.values()]
    axes = {key: axis for key, axis in axes.items() if len(axis) > 1}
    shape = [len(axis) for axis in axes.values()]
    places = np.column_stack(list(map(np.searchsorted, axes.values(), settings[:, varied].T)))
    cells = np.indices(shape).reshape(len(shape), -1).T
    nearest = np.abs(cells[:, None] - places).sum(axis=2).argmin(axis=1).reshape(shape)
    space: dict[str, Any] = {
        key: ordinal((axis if (axis % 1).any() else axis.astype(int)).tolist(), kind="equal")
        for key, axis in axes.items()
    }

    def curve(config: Config) -> Curve:
        return curves[nearest[tuple(domain.categories.index(config[key]) for key, domain in space.items())]]

    pick = np.min if mode == "min" else np.max
    bests = [float(pick(curves[index].values)) for index in nearest.ravel()]
    median, steps = float(np.median(bests)), STEPS if resource_attr else 1
    return Task(name, space, metric, mode, resource_attr, steps, curve, float(pick(bests)), median).relative_to(median)


@cache
def _runs(corpus: str, data: Path | None) -> list[Run]:
    records = read_plain_pickle(data_file(data, "hpo_nmt/lc_datasets/nmtlc.pkl"))
    records = [one for one in records if one["task"] == "scratch" and one["dataset_name"].endswith(corpus)]
    settings = np.array([[one["hyperparams"][key] for key in CURVE_KEYS] for one in records])
    thousands, layers, width, hidden, _ = settings.T
    weights = 3_000 * thousands * width + layers * (12 * width**2 + 4 * width * hidden)
    curves = (np.array(one["perplexity_curve"]) for one in records)
    return list(map(Run, map(tuple, settings), curves, weights / np.median(weights)))
