"""A random forest in scikit-learn, on generated classes."""

from typing import Any

from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from benchmarks.real_clock.jobs import Config, Curve

CLASSES = train_test_split(
    *make_classification(3000, 30, n_informative=10, n_classes=3, random_state=0), random_state=0
)


def curve(config: Config, model: Any) -> Curve:
    x, x_valid, y, y_valid = CLASSES
    model = RandomForestClassifier(0, warm_start=True, **config) if model is None else model
    while True:
        model.set_params(n_estimators=model.n_estimators + 5).fit(x, y)
        yield log_loss(y_valid, model.predict_proba(x_valid)), model
