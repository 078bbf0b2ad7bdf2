"""Asking Ray's autoscaler for nodes, and taking that back."""

import json
import math
import os
import subprocess
import sys
import time

import ray
from ray._private.ray_constants import DEBUG_AUTOSCALING_STATUS
from ray.autoscaler import sdk
from ray.autoscaler.v2.sdk import get_cluster_resource_state
from ray.experimental import internal_kv

from mmt_scheduler.backends.ray.connection import CONNECTION

RENEW_SECONDS = 30.0  # A cluster has one request, which anybody may replace.
# Until it is needed, it is an interpreter that has imported nothing.
_WATCHDOG = f"import sys; sys.stdin.read(); from {__name__} import withdraw; withdraw(sys.argv[1])"


def has_autoscaler() -> bool:
    """Ray does not say so. But only the nodes of a cluster that something manages have types of their own."""
    nodes = get_cluster_resource_state(internal_kv.internal_kv_get_gcs_client()).node_states
    if any(node.instance_id or node.ray_node_type_name for node in nodes):
        return True
    status = json.loads(internal_kv._internal_kv_get(DEBUG_AUTOSCALING_STATUS) or "{}")  # the first autoscaler's
    types = (status.get("autoscaler_report") or {}).get("active_nodes", {})
    made_up = {f"node_{node.node_id.hex()}" for node in nodes}
    return not set(types) <= made_up or not any(node.total_resources.get("CPU") for node in nodes)


class Demand:
    """Ray keeps a request, and its nodes, after the process that made it has died. So a watchdog withdraws it."""

    def __init__(self) -> None:
        self._bundles: list[dict[str, float]] = []
        self._sent_at = -math.inf
        self._watchdog: subprocess.Popen[bytes] | None = None

    def set(self, bundles: list[dict[str, float]]) -> None:
        if bundles == self._bundles and (not bundles or time.monotonic() < self._sent_at + RENEW_SECONDS):
            return
        if self._watchdog is None:
            command = [sys.executable, "-c", _WATCHDOG, ray.get_runtime_context().gcs_address]
            env, nowhere = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
            self._watchdog = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, env=env, start_new_session=True
            )
        sdk.request_resources(bundles=bundles)
        self._bundles, self._sent_at = bundles, time.monotonic()

    def close(self) -> None:
        self.set([])
        if self._watchdog is not None:
            with self._watchdog as watchdog:
                watchdog.kill()


def withdraw(address: str) -> None:
    CONNECTION.open(address)
    try:
        sdk.request_resources(bundles=[])
    finally:
        CONNECTION.close()
