"""Boosted trees in XGBoost, on Friedman's first regression problem."""

from typing import Any

import numpy as np
import xgboost
from sklearn.datasets import make_friedman1
from sklearn.model_selection import train_test_split

from benchmarks.real_clock.jobs import Config, Curve

TABLE = train_test_split(*make_friedman1(6000, 20, noise=1.0, random_state=0), random_state=0)


def curve(config: Config, booster: Any) -> Curve:
    x, x_valid, y, y_valid = TABLE
    train, valid = xgboost.DMatrix(x, y), xgboost.DMatrix(x_valid)
    booster = xgboost.Booster({**config, "nthread": 1}, [train, valid], booster)
    while True:
        for _ in range(15):
            booster.update(train, booster.num_boosted_rounds())
        yield float(np.sqrt(np.mean((booster.predict(valid) - y_valid) ** 2))), booster
