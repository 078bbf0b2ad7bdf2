"""Pools drawn from YAHPO Gym's surrogates: neural networks (LCBench) and decision trees (rpart)."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from syne_tune.config_space import lograndint, loguniform, randint, uniform

from benchmarks.harness.problems import Array, Curve, Pool, Task
from benchmarks.harness.workloads.accuracy import Columns, Reference, accuracy_task, sample_reference
from benchmarks.harness.workloads.files import data_file

# Both spaces list their hyperparameters in the order of the surrogate's inputs.
LCBENCH_SPACE = {
    "batch_size": lograndint(16, 512),
    "learning_rate": loguniform(1e-4, 0.1),
    "momentum": uniform(0.1, 0.99),
    "weight_decay": uniform(1e-5, 0.1),
    "num_layers": randint(1, 5),
    "max_units": lograndint(64, 1024),
    "max_dropout": uniform(0.0, 1.0),
}
LCBENCH_EPOCHS = np.arange(2, 52)  # The surrogate's first epoch says next to nothing about a configuration.
NOT_IN_LCBENCH = {"167083"}  # It has a code in the encoding but is not among the 34 tasks.

RPART_SPACE = {
    "cp": loguniform(1e-3, 1.0),
    "maxdepth": randint(1, 30),
    "minbucket": randint(1, 100),
    "minsplit": randint(1, 100),
}
RPART_TRAIN_SIZES = np.arange(1, 28) / 27
RPART_MEAN_IMPUTATION = 2
RPART_REPLICATION = 10

ROWS_PER_CALL = 2048  # Keeps the network's activations in the processor's cache.


class Surrogate:
    """One folder of YAHPO Gym's data: an ONNX network and the codes of its tasks."""

    def __init__(self, folder: Path, task_key: str) -> None:
        import onnxruntime

        network = (folder / "model.onnx").read_bytes()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"])
        self.digest = hashlib.sha256(network).hexdigest()[:12]
        codes = json.loads((folder / "encoding.json").read_text())[task_key]
        self.task_codes: dict[str, int] = {task: code for task, code in codes.items() if task.isdigit()}

    def predict(self, categories: list[int], inputs: list[Any]) -> Array:
        """The outputs, shaped (configuration, step, output), for inputs that broadcast to (configuration, step)."""
        grid = np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(np.float32)
        rows = grid.reshape(-1, len(inputs))
        codes = np.array(categories, dtype=np.int32)
        outputs = [
            self._session.run(None, {"x_cat": np.tile(codes, (len(block), 1)), "x_cont": block})[0]
            for block in np.split(rows, range(ROWS_PER_CALL, len(rows), ROWS_PER_CALL))
        ]
        return np.concatenate(outputs, dtype=np.float64).reshape(*grid.shape[:2], -1)


def lcbench_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(lcbench_tasks(seed, data, 12)), workers=4, horizon=3000, startup_seconds=2)


def rpart_pool(seed: int, data: Path | None) -> Pool:
    return Pool(tuple(rpart_tasks(seed, data, 8)), workers=3, horizon=600, startup_seconds=2)


def lcbench_tasks(seed: int, data: Path | None, count: int, *, relative: bool = False) -> Iterator[Task]:
    surrogate = _open_surrogate(data, "lcbench", "OpenML_task_id")
    for name in _draw(set(surrogate.task_codes) - NOT_IN_LCBENCH, count, seed):
        yield _task(surrogate, name, LCBENCH_SPACE, len(LCBENCH_EPOCHS), _lcbench_curves, relative)


def rpart_tasks(seed: int, data: Path | None, count: int, *, relative: bool = False) -> Iterator[Task]:
    surrogate = _open_surrogate(data, "rbv2_rpart", "task_id")
    for name in _draw(set(surrogate.task_codes), count, seed):
        yield _task(surrogate, name, RPART_SPACE, len(RPART_TRAIN_SIZES), _rpart_curves, relative)


def forward_clock(seconds: Array) -> Array:
    """Repairs predicted cumulative seconds, which can fall: no step takes under a tenth of its curve's mean step."""
    steps = np.diff(seconds, prepend=0.0)
    return np.cumsum(np.maximum(steps, steps.mean(axis=-1, keepdims=True) / 10), axis=-1)


def _lcbench_curves(surrogate: Surrogate, task_code: int, columns: Columns) -> Curve:
    outputs = surrogate.predict([task_code], [LCBENCH_EPOCHS, *(columns[name][:, None] for name in LCBENCH_SPACE)])
    return Curve(outputs[..., 1] / 100, forward_clock(outputs[..., 0]))


def _rpart_curves(surrogate: Surrogate, task_code: int, columns: Columns) -> Curve:
    inputs = [*(columns[name][:, None] for name in RPART_SPACE), RPART_TRAIN_SIZES, RPART_REPLICATION]
    outputs = surrogate.predict([task_code, RPART_MEAN_IMPUTATION], inputs)
    return Curve(outputs[..., 0], forward_clock(outputs[..., 6]))


@cache
def _open_surrogate(data: Path | None, folder: str, task_key: str) -> Surrogate:
    data_file(data, f"{folder}/model.onnx")
    return Surrogate(data_file(data, f"{folder}/encoding.json").parent, task_key)


def _draw(names: set[str], count: int, seed: int) -> list[str]:
    # RandomState's stream is frozen, so every NumPy version draws the same tasks.
    return [str(name) for name in np.random.RandomState(seed).permutation(sorted(names, key=int))[:count]]


def _task(
    surrogate: Surrogate,
    name: str,
    config_space: dict[str, Any],
    steps: int,
    curves: Callable[[Surrogate, int, Columns], Curve],
    relative: bool,
) -> Task:
    model = partial(curves, surrogate, surrogate.task_codes[name])
    cache_home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    file = cache_home / "mmt_scheduler" / "references" / f"{surrogate.digest}-{name}.json"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")  # Parallel runs must never read half a file.
        draft.write_text(json.dumps(sample_reference(config_space, model)))
        draft.replace(file)
    reference = Reference(*json.loads(file.read_text()))
    task = accuracy_task(name, config_space, steps, model, reference)
    return task.relative_to(reference.median) if relative else task
