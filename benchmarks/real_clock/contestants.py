"""One timed search of the three jobs: `python -m benchmarks.real_clock.contestants TOOL FOLDER SEED SECONDS`."""

import itertools
import multiprocessing
import pickle
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.real_clock.jobs import SPACES, STEPS, Config, Job, job

WORKERS = 2
RECORD = "record"


def note(folder: Path, name: str, loss: float) -> None:
    with (folder / RECORD).open("a") as record:
        print(time.monotonic(), name, loss, file=record)


def train(name: str, curve: Job, folder: Path, config: Config, trial: Any) -> None:
    """A job as a training function of ours."""
    file = trial.checkpoint_dir / "model.pickle"
    steps = curve(config, pickle.loads(file.read_bytes()) if trial.resume_from else None)
    for step, (loss, model) in zip(range(trial.resume_from + 1, STEPS + 1), steps, strict=False):
        note(folder, name, loss)
        file.write_bytes(pickle.dumps(model))
        trial.report(step=step, loss=loss)


def ours(folder: Path, seed: int, seconds: float) -> None:
    from syne_tune import StoppingCriterion, config_space

    from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
    from mmt_scheduler.backends import LocalBackend

    curve: dict[str, Any] = {"metric": "loss", "resource_attr": "step", "max_resource": STEPS}
    tenants = []
    for name, listed in SPACES.items():
        space = {key: getattr(config_space, kind)(*bounds) for key, (kind, *bounds) in listed.items()}
        tenants.append(Tenant(name, space, entry_point=partial(train, name, job(name), folder), **curve))
    scheduler, stop = MultiTenantScheduler(tenants, random_seed=seed), StoppingCriterion(max_wallclock_time=seconds)
    note(folder, "start", 0)
    PoolTuner(LocalBackend(scheduler.tenants), scheduler, stop, WORKERS, directory=folder / "run").run()


def optuna(pruning: str, folder: Path, seed: int, seconds: float) -> None:
    """It keeps its models in memory, and saves none."""
    note(folder, "start", 0)
    deadline, spawn = time.monotonic() + seconds, multiprocessing.get_context("spawn")
    workers = [spawn.Process(target=_optuna_worker, args=(pruning, folder, seed, index)) for index in range(WORKERS)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
        worker.kill()


def _optuna_worker(pruning: str, folder: Path, seed: int, index: int) -> None:
    import optuna
    from optuna.storages.journal import JournalFileBackend

    def objective(name: str, trial: optuna.Trial) -> float:
        curve = job(name)({key: _suggest(trial, key, *domain) for key, domain in SPACES[name].items()}, None)
        losses = []
        for step, (loss, _) in zip(range(1, STEPS + 1), curve, strict=False):
            note(folder, name, loss)
            losses.append(loss)
            trial.report(loss, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return min(losses)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "optuna.log")))
    studies = []
    for name in SPACES:
        sampler = optuna.samplers.TPESampler(seed=WORKERS * seed + index)
        pruner = optuna.pruners.MedianPruner() if pruning == "median" else optuna.pruners.HyperbandPruner(1, STEPS)
        study = optuna.create_study(
            study_name=name, storage=storage, sampler=sampler, pruner=pruner, load_if_exists=True
        )
        studies.append((name, study))
    for name, study in itertools.islice(itertools.cycle(studies), index, None):
        study.optimize(partial(objective, name), n_trials=1)


def _suggest(trial: Any, name: str, kind: str, *bounds: Any) -> Any:
    if kind == "choice":
        return trial.suggest_categorical(name, *bounds)
    suggest = trial.suggest_int if kind.endswith("int") else trial.suggest_float
    return suggest(name, *bounds, log=kind.startswith("log"))


TOOLS: dict[str, Callable[[Path, int, float], None]] = {
    "ours": ours,
    "optuna-median": partial(optuna, "median"),
    "optuna-hyperband": partial(optuna, "hyperband"),
}

if __name__ == "__main__":
    TOOLS[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
