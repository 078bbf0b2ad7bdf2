"""Our workers on the cluster, and where another would fit."""

import math
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ray
from ray._private.state import available_resources_per_node
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mmt_scheduler.backends.ray import folder_copy, worker
from mmt_scheduler.backends.ray.autoscaling import Demand, has_autoscaler
from mmt_scheduler.backends.ray.connection import CONNECTION
from mmt_scheduler.launch.shipping import runtime_archive
from mmt_scheduler.launch.supervisor import client

Resources = dict[str, float]  # Under Ray's names; memory is in bytes.

SURVEY_SECONDS = 1.0
IDLE_SECONDS = 60.0
DOUBT_SECONDS = 60.0
ROUNDING = 1e-6

for _module in (worker, folder_copy, client):
    ray.cloudpickle.register_pickle_by_value(_module)


@dataclass(eq=False)
class Member:
    """A worker as the controller knows it. It holds its resources while idle too, so the next run starts at once."""

    actor: Any
    resources: Resources
    node: str
    has_answered: bool = False
    code_versions: set[str] = field(default_factory=set)
    idle_since: float | None = None


class Fleet:
    def __init__(self, address: str | None, autoscale: bool | None) -> None:
        CONNECTION.open(address)
        self._autoscale, self._demand = autoscale, Demand()
        self.can_grow = bool(autoscale)
        self.has_had_gpus = False  # A cluster that has given them back is still one with GPUs.
        self._actor_class: Any = ray.remote(worker.Worker)
        self._members: list[Member] = []
        self._totals: dict[str, Resources] = {}
        self._taken_by_others: dict[str, Resources] = {}
        self._doubted_until: dict[str, float] = {}
        self._surveyed_at = -math.inf

    def nodes(self) -> list[Resources]:
        """All that each living node has."""
        self.survey()
        return list(self._totals.values())

    def has_room(self, wanted: Resources) -> bool:
        self.survey()
        return any(fits(wanted, self._free(node)) for node in self._totals) or self._idle_with(wanted) is not None

    def has_idle_workers(self) -> bool:
        return any(member.idle_since for member in self._members)

    def ask_for(self, waiting: list[Resources]) -> None:
        """The autoscaler wants to know all that the cluster should hold, not only what is missing."""
        if self.can_grow:
            bundles = [*waiting, *(member.resources for member in self._members)]
            self._demand.set(sorted(bundles, key=lambda bundle: sorted(bundle.items())))

    def acquire(self, wanted: Resources, code_version: str) -> Member | None:
        if not self.has_room(wanted):
            return None
        member = self._idle_with(wanted, code_version) or self._hire(wanted)
        member.idle_since = None
        return member

    def release(self, member: Member) -> None:
        member.idle_since = time.monotonic()

    def write_off(self, member: Member) -> None:
        """Ray takes a while to declare a node dead, so meanwhile we avoid this one, and its idle workers go too."""
        self._doubted_until[member.node] = time.monotonic() + DOUBT_SECONDS
        for lost in [member, *self._idle_on(member.node)]:
            self.dismiss(lost)

    def dismiss(self, member: Member) -> None:
        if member in self._members:
            self._members.remove(member)
            with suppress(ray.exceptions.RayError):
                ray.kill(member.actor)

    def close(self) -> None:
        try:
            for member in list(self._members):
                self.dismiss(member)
            self._demand.close()
        finally:
            CONNECTION.close()

    def survey(self) -> None:
        """Catch up with nodes and other jobs that came or went, and let go of workers that nobody uses."""
        if (now := time.monotonic()) < self._surveyed_at + SURVEY_SECONDS:
            return
        self._surveyed_at = now
        self._totals = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        self.has_had_gpus |= any("GPU" in total for total in self._totals.values())
        self.can_grow = self.can_grow or (self._autoscale is None and has_autoscaler())
        available = available_resources_per_node()
        for node, total in self._totals.items():
            ours = _sum([member for member in self._members if member.node == node])
            left = available.get(node, total)
            self._taken_by_others[node] = {name: max(total[name] - left.get(name, 0) - ours[name], 0) for name in total}
        for member in list(self._members):
            if member.idle_since and (member.node not in self._totals or now > member.idle_since + IDLE_SECONDS):
                self.dismiss(member)

    def _idle_with(self, wanted: Resources, code_version: str = "") -> Member | None:
        """One that has the code may have a template of it too."""
        idle = [member for member in self._members if member.idle_since and member.resources == wanted]
        return max(idle, key=lambda member: code_version in member.code_versions, default=None)

    def _idle_on(self, node: str) -> list[Member]:
        return [member for member in self._members if member.idle_since and member.node == node]

    def _free(self, node: str, *, sparing_idle: bool = False) -> Resources:
        ours = _sum([one for one in self._members if one.node == node and (sparing_idle or not one.idle_since)])
        others = self._taken_by_others[node]
        return {name: amount - others[name] - ours[name] for name, amount in self._totals[node].items()}

    def _hire(self, wanted: Resources) -> Member:
        def merit(node: str) -> tuple[bool, bool, float, float]:
            is_trusted = time.monotonic() >= self._doubted_until.get(node, 0)
            free = self._free(node, sparing_idle=True)
            # A run that needs no GPU should not take the cores beside one.
            return is_trusted, fits(wanted, free), 0 if "GPU" in wanted else -free.get("GPU", 0), free.get("CPU", 0)

        node = max((node for node in self._totals if fits(wanted, self._free(node))), key=merit)
        for idle in self._idle_on(node):
            if not fits(wanted, self._free(node, sparing_idle=True)):
                self.dismiss(idle)
        custom = dict(wanted)
        actor = self._actor_class.options(
            num_cpus=custom.pop("CPU"),
            num_gpus=custom.pop("GPU", 0),
            memory=custom.pop("memory", None),
            resources=custom,
            max_concurrency=2,  # A stop must get past a call that waits for news.
            scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True),  # The node may have just died.
        ).remote(runtime_archive())
        self._members.append(Member(actor, wanted, node))
        return self._members[-1]


def fits(wanted: Resources, present: Resources) -> bool:
    return all(amount <= present.get(name, 0) + ROUNDING for name, amount in wanted.items())


def _sum(members: list[Member]) -> Counter[str]:
    total: Counter[str] = Counter()
    for member in members:
        total.update(member.resources)
    return total
