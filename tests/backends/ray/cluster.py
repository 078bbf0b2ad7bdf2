"""A real Ray cluster on loopback, whose nodes are processes."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from ray._private import ray_constants
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID, FAKE_HEAD_NODE_TYPE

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


def further_node(address, home, **resources):
    return _node(home, {}, gcs_address=address, num_cpus=1, resources=NO_TPUS | resources)


@contextmanager
def autoscaling_cluster(home, version):
    """Ray's own autoscaler, with the provider whose nodes are its child processes. Yields the address and that process.

    The head has a core and no GPU. It may add two nodes with a GPU each, and ends them after three idle seconds.
    """
    # Ray remembers the first token and the first autoscaler's version that a process has seen.
    command = [sys.executable, "-m", __name__, home, str(version)]
    root, pipe = Path(__file__).parents[3], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=root) as head:
        address, pid = next(line for line in head.stdout if line.startswith("127.0.0.1:")).split()
        yield address, psutil.Process(int(pid))


def _serve_autoscaling_head(home, version):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    worker = {"CPU": 1, "GPU": 1, "object_store_memory": 100 << 20}
    config = {
        "cluster_name": "loopback",
        "max_workers": 2,
        "idle_timeout_minutes": 0.05,
        "provider": {
            "type": "external",  # By its own name it needs a file of defaults that Ray's wheel lacks.
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "gcs_address": f"127.0.0.1:{port}",
            "launch_multiple": version == 2,
            **dict.fromkeys(["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"], True),
        },
        "head_node_type": FAKE_HEAD_NODE_TYPE,
        "available_node_types": {
            FAKE_HEAD_NODE_TYPE: {"resources": {"CPU": 1}, "node_config": {}, "max_workers": 0},
            "gpu": {"resources": worker | NO_TPUS, "node_config": {}, "min_workers": 0, "max_workers": 2},
        },
        **{key: {} for key in ("auth", "docker", "file_mounts")},
        **{f"{kind}_commands": [] for kind in ("setup", "head_setup", "worker_setup", "initialization")},
        **{key: [] for key in ("head_start_ray_commands", "worker_start_ray_commands", "cluster_synced_files")},
    }
    (home / "autoscaler.json").write_text(json.dumps(config))
    env = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "CUDA_VISIBLE_DEVICES": "0"}
    env |= {"RAY_enable_autoscaler_v2": "1", "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID} if version == 2 else {}
    head = {"gcs_server_port": port, "node_ip_address": "127.0.0.1", "include_dashboard": False}
    head |= {"autoscaling_config": home / "autoscaler.json", "num_cpus": 1, "resources": dict(NO_TPUS)}
    with _node(home, env, env_vars={"RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD_NODE_ID}, **head) as node:
        autoscaler = psutil.Process(node.all_processes[ray_constants.PROCESS_TYPE_MONITOR][0].process.pid)
        try:
            print(f"127.0.0.1:{port}", autoscaler.pid, flush=True)
            sys.stdin.read()
        finally:
            for process in [autoscaler, *autoscaler.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.kill()


@contextmanager
def _node(home, env, **options):
    settings = RayParams(
        **options,
        num_gpus=0,
        object_store_memory=100 << 20,
        include_log_monitor=False,
        node_manager_port=0,
        dashboard_agent_listen_port=0,
        min_worker_port=0,
        max_worker_port=0,
    )
    with _environment(NO_SPARE_WORKERS | loopback_environment(home) | env) as patch:
        patch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", False)
        node = Node(settings, head="gcs_address" not in options, shutdown_at_exit=False, spawn_reaper=False)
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


if __name__ == "__main__":
    _serve_autoscaling_head(Path(sys.argv[1]), int(sys.argv[2]))
