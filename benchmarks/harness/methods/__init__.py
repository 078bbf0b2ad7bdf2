"""The methods by name. To compare another variant, add an entry to `OURS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.harness.methods import peers
from benchmarks.harness.methods.sharing import SERVINGS, SharedWorkers
from benchmarks.harness.problems import Pool, Task
from benchmarks.harness.simulation import Scheduler

# Builds a scheduler for a pool from a seed.
Factory = Callable[[Pool, int], Scheduler]


def tenant_of(task: Task, **options: Any) -> Any:
    from mmt_scheduler import Tenant  # Not installed beside Syne Tune 0.13.

    top = task.max_resource if task.resource_attr else None
    options = {"resource_attr": task.resource_attr, "max_resource": top, **options}
    return Tenant(task.name, task.config_space, **{"metric": task.metric, "mode": task.mode, **options})


def multi_tenant(pool: Pool, seed: int, **options: Any) -> Scheduler:
    from mmt_scheduler import MultiTenantScheduler

    return MultiTenantScheduler(map(tenant_of, pool.tasks), random_seed=seed, **options)


@dataclass(frozen=True)
class Peer:
    """A scheduler for one tenant. As a method it is named with its serving, as in `asha.by_time`."""

    title: str
    build: Callable[[Task, int], Scheduler]
    needs_old_syne_tune: bool = False
    slow: bool = False  # Run only when asked for by name.


DEFAULT = "eirate"
OURS: dict[str, Factory] = {
    "eirate": partial(multi_tenant, policy="eirate"),
    "fair": partial(multi_tenant, policy="fair"),
    "round_robin": partial(multi_tenant, policy="round_robin"),
}

PEERS = {
    "random": Peer("Random search", peers.random_search),
    "asha": Peer("Syne Tune 0.16 ASHA", peers.asha),
    "bohb": Peer("Syne Tune 0.16 BOHB", peers.bohb, slow=True),
    "optuna": Peer("Optuna TPE", partial(peers.optuna, sampler="TPESampler")),
    "optuna_gp": Peer("Optuna GP", partial(peers.optuna, sampler="GPSampler"), slow=True),
    "flaml": Peer("FLAML", peers.flaml),
    "smac": Peer("SMAC", peers.smac, slow=True),
    "old_asha": Peer("Syne Tune 0.13 ASHA", peers.old_asha, needs_old_syne_tune=True),
    "old_mobster": Peer("Syne Tune 0.13 MOBSTER", peers.old_mobster, needs_old_syne_tune=True, slow=True),
}

PEER_METHODS = [f"{peer}.{serving}" for peer in PEERS for serving in SERVINGS]


def peer_of(method: str) -> Peer | None:
    return PEERS[method.partition(".")[0]] if method in PEER_METHODS else None


def factory_of(method: str) -> Factory:
    if peer := peer_of(method):
        return partial(SharedWorkers, build=peer.build, serving=method.partition(".")[2])
    if method not in OURS:
        raise ValueError(f"method={method!r} must be one of {', '.join([*OURS, *PEER_METHODS])}")
    return OURS[method]


def title_of(method: str) -> str:
    peer = peer_of(method)
    return f"{peer.title}, {method.partition('.')[2].replace('_', ' ')}" if peer else method
