"""A real Ray cluster on loopback, whose nodes are processes."""

from contextlib import ExitStack, contextmanager

import pytest
from ray._private import ray_constants
from ray._private.node import Node
from ray._private.parameter import RayParams

from mmt_scheduler.backends.ray.own_cluster import NO_TPUS, loopback_environment, own_cluster

NO_SPARE_WORKERS = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}


@contextmanager
def head_node():
    """Yields the address. Ray takes the GPUs on trust."""
    with ExitStack() as stack:
        with _environment({**NO_SPARE_WORKERS, "RAY_OVERRIDE_RESOURCES": '{"CPU": 4, "GPU": 2}'}) as patch:
            patch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
            address = stack.enter_context(own_cluster())
        yield address


@contextmanager
def further_node(address, home, **resources):
    settings = RayParams(
        gcs_address=address,
        num_cpus=1,
        num_gpus=0,
        resources=NO_TPUS | resources,
        object_store_memory=100 << 20,
        include_log_monitor=False,
        node_manager_port=0,
        dashboard_agent_listen_port=0,
        min_worker_port=0,
        max_worker_port=0,
    )
    with _environment(NO_SPARE_WORKERS | loopback_environment(home)) as patch:
        patch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", False)
        node = Node(settings, head=False, shutdown_at_exit=False, spawn_reaper=False)
    try:
        yield node
    finally:
        kill(node)


def kill(node):
    node.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)


def raylet_pid(node):
    return node.all_processes[ray_constants.PROCESS_TYPE_RAYLET][0].process.pid


@contextmanager
def _environment(variables):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield patch
