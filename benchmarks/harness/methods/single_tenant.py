"""MOBSTER, Hyper-Tune and DyHPO for one task: ours and Syne Tune 0.13's, built from the same arguments."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.harness.methods import PEERS, Peer
from benchmarks.harness.problems import Task
from benchmarks.harness.simulation import Scheduler

NAMESAKES = {"mobster": "MOBSTER", "hypertune": "HyperTune", "dyhpo": "DyHPO"}
# Plain MOBSTER is gp_multitask with exp-decay-sum.
OTHER_KERNELS = (
    *("exp-decay-combined", "exp-decay-delta1", "freeze-thaw"),
    *("matern52", "matern52-res-warp", "cross-validation"),
)
MOBSTER_OPTIONS: dict[str, dict[str, Any]] = {
    **{kernel: {"gp_resource_kernel": kernel} for kernel in OTHER_KERNELS},
    **{model: {"model": model} for model in ("gp_independent", "gp_expdecay", "gp_issm")},
    "separate_noise_variances": {"model": "gp_independent", "separate_noise_variances": True},
}


def _build(module: str, name: str, search_options: dict[str, Any], task: Task, seed: int) -> Scheduler:
    return getattr(importlib.import_module(module), name)(
        task.config_space,
        metric=task.metric,
        mode=task.mode,
        resource_attr=task.resource_attr,
        max_t=task.max_resource,
        type="dyhpo" if name == "DyHPO" else "promotion",  # DyHPO's own type pauses and resumes too.
        search_options=dict(search_options),
        random_seed=seed,
    )


_ours = partial(partial, _build, "mmt_scheduler")
_theirs = partial(partial, _build, "syne_tune.optimizer.baselines")

OUR_SCHEDULERS: dict[str, Callable[[Task, int], Scheduler]] = {
    **{method: _ours(name, {}) for method, name in NAMESAKES.items()},
    **{f"mobster.{variant}": _ours("MOBSTER", options) for variant, options in MOBSTER_OPTIONS.items()},
}
PEER_SCHEDULERS = {
    "asha": PEERS["asha"],
    **{
        f"old_{method}": Peer(f"Syne Tune 0.13 {name}", _theirs(name, {"debug_log": False}), needs_old_syne_tune=True)
        for method, name in NAMESAKES.items()
    },
}
