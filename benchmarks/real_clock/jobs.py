"""Three jobs with nothing in common. Each yields its validation loss and its model after every step."""

import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import xgboost
from sklearn.datasets import load_digits, make_classification, make_friedman1
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from syne_tune.config_space import choice, lograndint, loguniform, randint, uniform

from benchmarks.real_clock.contestants import note

STEPS = 27
Config = dict[str, Any]
Curve = Iterator[tuple[float, Any]]

_pixels, _digits = load_digits(return_X_y=True)
IMAGES = train_test_split((_pixels / 16).reshape(-1, 1, 8, 8).astype("float32"), _digits, test_size=0.5, random_state=0)
TABLE = train_test_split(*make_friedman1(6000, 20, noise=1.0, random_state=0), random_state=0)
CLASSES = train_test_split(
    *make_classification(3000, 30, n_informative=10, n_classes=3, random_state=0), random_state=0
)


def network(config: Config, saved: Any) -> Curve:
    x, x_valid, y, y_valid = map(torch.from_numpy, IMAGES)
    width = config["channels"]
    layers = [torch.nn.Conv2d(1, width, 3), torch.nn.ReLU(), torch.nn.Conv2d(width, width, 3), torch.nn.ReLU()]
    model = torch.nn.Sequential(
        *layers, torch.nn.Flatten(), torch.nn.Dropout(config["dropout"]), torch.nn.Linear(16 * width, 10)
    )
    optimiser = torch.optim.AdamW(model.parameters(), config["lr"], weight_decay=config["weight_decay"])
    if saved is not None:
        model.load_state_dict(saved[0])
        optimiser.load_state_dict(saved[1])
    while True:
        model.train()
        for batch in torch.randperm(len(x)).split(config["batch_size"]):
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimiser.step()
        with torch.no_grad():
            loss = torch.nn.functional.cross_entropy(model.eval()(x_valid), y_valid).item()
        yield loss, (model.state_dict(), optimiser.state_dict())


def boosting(config: Config, booster: Any) -> Curve:
    x, x_valid, y, y_valid = TABLE
    train, valid = xgboost.DMatrix(x, y), xgboost.DMatrix(x_valid)
    booster = xgboost.Booster({**config, "nthread": 1}, [train, valid], booster)
    while True:
        for _ in range(15):
            booster.update(train, booster.num_boosted_rounds())
        yield float(np.sqrt(np.mean((booster.predict(valid) - y_valid) ** 2))), booster


def forest(config: Config, model: Any) -> Curve:
    x, x_valid, y, y_valid = CLASSES
    model = RandomForestClassifier(0, warm_start=True, **config) if model is None else model
    while True:
        model.set_params(n_estimators=model.n_estimators + 5).fit(x, y)
        yield log_loss(y_valid, model.predict_proba(x_valid)), model


class Job(NamedTuple):
    curve: Callable[[Config, Any], Curve]
    space: Config


JOBS = {
    "pytorch": Job(
        network,
        {
            "lr": loguniform(1e-5, 1e-1),
            "weight_decay": loguniform(1e-5, 1),
            "dropout": uniform(0, 0.9),
            "channels": lograndint(4, 64),
            "batch_size": lograndint(8, 256),
        },
    ),
    "xgboost": Job(
        boosting,
        {
            "eta": loguniform(1e-3, 1),
            "max_depth": randint(1, 10),
            "subsample": uniform(0.2, 1),
            "colsample_bytree": uniform(0.2, 1),
            "min_child_weight": loguniform(1, 100),
            "lambda": loguniform(1e-2, 100),
        },
    ),
    "scikit-learn": Job(
        forest,
        {
            "max_features": uniform(0.03, 1),
            "min_samples_leaf": lograndint(1, 100),
            "max_samples": uniform(0.1, 1),
            "criterion": choice(["gini", "entropy"]),
        },
    ),
}


def train(name: str, folder: str, config: Config, trial: Any) -> None:
    """A job as a training function of ours."""
    file = trial.checkpoint_dir / "model.pickle"
    curve = JOBS[name].curve(config, pickle.loads(file.read_bytes()) if trial.resume_from else None)
    for step, (loss, model) in zip(range(trial.resume_from + 1, STEPS + 1), curve, strict=False):
        note(Path(folder), name, loss)
        file.write_bytes(pickle.dumps(model))
        trial.report(step=step, loss=loss)
