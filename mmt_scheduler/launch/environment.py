"""The variables that a run gets besides its tenant's."""

import math
import os
from collections.abc import Mapping
from typing import Any

import psutil

from mmt_scheduler.checks import require

OPENMP_THREADS = "OMP_NUM_THREADS"
OTHER_THREADS = ("MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_NUM_THREADS")
_KEPT_IN_A_SANDBOX = (
    *("PATH", "LD_LIBRARY_PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "USER", "CUDA_DEVICE_ORDER", "CUDA_HOME"),
    *(OPENMP_THREADS, *OTHER_THREADS, "PYTHONUNBUFFERED"),
)


def checked_env(name: str, env: Any) -> dict[str, str]:
    env = {} if env is None else env
    is_text = isinstance(env, Mapping) and all(isinstance(text, str) for pair in env.items() for text in pair)
    require(is_text, name, env, "it must map strings to strings")
    for key, value in env.items():
        is_valid = bool(key) and "=" not in key and "\0" not in key + value
        require(is_valid, name, key, "a variable's name cannot be empty or hold =, nor can a variable hold a zero byte")
    return dict(env)


def with_defaults(env: Mapping[str, str], cpus: float | None, inherited: Mapping[str, str]) -> dict[str, str]:
    """Output is not held back, and threads follow `cpus`, unless the user has said otherwise."""
    defaults = {"PYTHONUNBUFFERED": "1"}
    if cpus is not None and OPENMP_THREADS not in {**inherited, **env}:
        defaults |= dict.fromkeys((OPENMP_THREADS, *OTHER_THREADS), str(max(math.floor(cpus), 1)))
    return {name: value for name, value in defaults.items() if name not in inherited} | dict(env)


def users_environment() -> dict[str, str]:
    """This process's, without the one thread that importing Syne Tune sets where the user has set nothing."""
    env = dict(os.environ)
    if env.get(OPENMP_THREADS) == "1" and OPENMP_THREADS not in psutil.Process().environ():
        del env[OPENMP_THREADS]
    return env


def inherited_locally(*, is_sandboxed: bool) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not is_sandboxed or name in _KEPT_IN_A_SANDBOX}
