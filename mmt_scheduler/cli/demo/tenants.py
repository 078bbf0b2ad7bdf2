"""The demo's four tuning jobs."""

from typing import Any

from syne_tune.config_space import choice, lograndint, loguniform, randint, uniform

from mmt_scheduler import Tenant
from mmt_scheduler.cli.demo import models


def demo_tenants() -> list[Tenant]:
    mlp_space = {
        "learning_rate_init": loguniform(1e-4, 1e-1),
        "hidden_layer_sizes": lograndint(8, 256),
        "alpha": loguniform(1e-6, 1.0),
        "activation": choice(["relu", "tanh"]),
    }
    boosting_space = {
        "learning_rate": loguniform(3e-3, 0.5),
        "max_depth": randint(1, 6),
        "subsample": uniform(0.2, 1.0),
    }
    forest_space = {
        "max_features": uniform(0.05, 1.0),
        "min_samples_leaf": lograndint(1, 64),
        "criterion": choice(["gini", "entropy"]),
    }
    svm_space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-4, 1.0)}
    epochs: dict[str, Any] = {"resource_attr": "epoch", "max_resource": models.EPOCHS}
    return [
        Tenant("digits-mlp", mlp_space, entry_point=models.digits_mlp, metric="accuracy", mode="max", **epochs),
        Tenant("diabetes-boosting", boosting_space, entry_point=models.diabetes_boosting, metric="rmse", **epochs),
        Tenant("cancer-forest", forest_space, entry_point=models.cancer_forest, metric="log_loss", **epochs),
        Tenant("wine-svm", svm_space, entry_point=models.wine_svm, metric="f1", mode="max"),
    ]
