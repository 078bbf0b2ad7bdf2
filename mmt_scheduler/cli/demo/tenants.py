"""The demo's four tuning jobs."""

from pathlib import Path
from typing import Any, Literal

from syne_tune.config_space import choice, lograndint, loguniform, randint, uniform

from mmt_scheduler import Tenant

SCRIPTS = Path(__file__).parent
EPOCHS = 9


def demo_tenants() -> list[Tenant]:
    mlp_space = {
        "learning_rate": loguniform(1e-4, 1e-1),
        "units": lograndint(8, 256),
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
    return [
        _trained_in_epochs("digits-mlp", "digits_mlp.py", mlp_space, "accuracy", "max"),
        _trained_in_epochs("diabetes-boosting", "diabetes_boosting.py", boosting_space, "rmse", "min"),
        _trained_in_epochs("cancer-forest", "cancer_forest.py", forest_space, "log_loss", "min"),
        Tenant("wine-svm", svm_space, metric="f1", mode="max", entry_point=SCRIPTS / "wine_svm.py"),
    ]


def _trained_in_epochs(
    name: str, script: str, space: dict[str, Any], metric: str, mode: Literal["min", "max"]
) -> Tenant:
    return Tenant(
        name,
        {**space, "epochs": EPOCHS},
        metric=metric,
        mode=mode,
        resource_attr="epoch",
        max_resource=EPOCHS,
        max_resource_attr="epochs",
        entry_point=SCRIPTS / script,
    )
