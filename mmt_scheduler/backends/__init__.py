"""Where a trial runs. Each backend is an ordinary Syne Tune ``TrialBackend`` and works with any scheduler."""

import importlib
from typing import TYPE_CHECKING, Any

from mmt_scheduler.backends.local import LocalBackend
from mmt_scheduler.backends.simulated import SimulatedBackend, SimulatedTime
from mmt_scheduler.backends.slurm import SlurmBackend

if TYPE_CHECKING:
    from mmt_scheduler.backends.ray import RayBackend as RayBackend
    from mmt_scheduler.backends.sagemaker import SageMakerBackend as SageMakerBackend

# Those that need an extra are left out, so that `import *` works without it.
__all__ = ["LocalBackend", "SimulatedBackend", "SimulatedTime", "SlurmBackend"]

_EXTRAS = {"RayBackend": "ray", "SageMakerBackend": "sagemaker"}
_OPTIONAL_PACKAGES = {"ray", "boto3", "botocore"}


def __getattr__(name: str) -> Any:
    if name not in _EXTRAS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_EXTRAS[name]}"), name)
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        if package not in _OPTIONAL_PACKAGES:
            raise
        raise ModuleNotFoundError(f"{name} needs {package}: pip install '.[{_EXTRAS[name]}]'", name=package) from None
