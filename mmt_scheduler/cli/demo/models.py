"""The demo's four training functions."""

import pickle
from collections.abc import Callable
from typing import Any

from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_wine
from sklearn.ensemble import GradientBoostingRegressor, RandomForestClassifier
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from mmt_scheduler import Trial

EPOCHS = 9
TREES_PER_EPOCH = 25
PASSES_PER_EPOCH = 3  # One pass over so few images is over in milliseconds.

Config = dict[str, Any]


def digits_mlp(config: Config, trial: Trial) -> None:
    """A neural network that reads handwritten digits."""
    pixels, digits = load_digits(return_X_y=True)
    x_train, x_valid, y_train, y_valid = train_test_split(pixels / 16, digits, test_size=0.4, random_state=0)

    def step(model: MLPClassifier, epoch: int) -> dict[str, float]:
        for _ in range(PASSES_PER_EPOCH):
            model.partial_fit(x_train, y_train, classes=range(10))
        return {"accuracy": model.score(x_valid, y_valid), "train_loss": model.loss_}

    _train(MLPClassifier(**config, batch_size=32, random_state=0), step, trial)


def diabetes_boosting(config: Config, trial: Trial) -> None:
    """Gradient-boosted trees that predict the progression of diabetes."""
    x_train, x_valid, y_train, y_valid = train_test_split(*load_diabetes(return_X_y=True), random_state=1)

    def step(model: GradientBoostingRegressor, epoch: int) -> dict[str, float]:
        model.set_params(n_estimators=epoch * TREES_PER_EPOCH).fit(x_train, y_train)
        return {"rmse": mean_squared_error(y_valid, model.predict(x_valid)) ** 0.5}

    _train(GradientBoostingRegressor(**config, warm_start=True, random_state=0), step, trial)


def cancer_forest(config: Config, trial: Trial) -> None:
    """A random forest that tells benign tumours from malignant ones."""
    x_train, x_valid, y_train, y_valid = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)

    def step(model: RandomForestClassifier, epoch: int) -> dict[str, float]:
        model.set_params(n_estimators=epoch * TREES_PER_EPOCH).fit(x_train, y_train)
        return {"log_loss": log_loss(y_valid, model.predict_proba(x_valid))}

    _train(RandomForestClassifier(**config, warm_start=True, random_state=0), step, trial)


def wine_svm(config: Config) -> float:
    """A support vector machine that names a wine's cultivar. It has no epochs: a trial is one result."""
    model = make_pipeline(StandardScaler(), SVC(**config))
    return cross_val_score(model, *load_wine(return_X_y=True), scoring="f1_macro", cv=10).mean()


def _train(model: Any, step: Callable[[Any, int], dict[str, float]], trial: Trial) -> None:
    saved = trial.checkpoint_dir / "model.pickle"
    model = pickle.loads(saved.read_bytes()) if trial.resume_from else model
    for epoch in range(int(trial.resume_from) + 1, EPOCHS + 1):
        metrics = step(model, epoch)
        saved.write_bytes(pickle.dumps(model))
        trial.report(epoch=epoch, **metrics)
