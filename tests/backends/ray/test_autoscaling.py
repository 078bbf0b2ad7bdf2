"""The controllers are processes of their own, since a process can use only one cluster."""

import ipaddress
import secrets
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

pytest.importorskip("ray")

from mmt_scheduler.journal import read_state
from tests.backends.ray.cluster import autoscaling_cluster
from tests.processes import wait_for

pytestmark = pytest.mark.slow

CONTROLLER = """
import os, sys, time
from pathlib import Path
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback
from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import RayBackend
from mmt_scheduler.backends.ray import fleet

def train(config):
    Path(config["folder"], f"began-{os.getpid()}").touch()
    while not Path(config["folder"], "gate").exists():
        time.sleep(0.05)
    return len(os.environ["CUDA_VISIBLE_DEVICES"])

def tenant(name, **settings):
    return Tenant(name, {"x": uniform(0, 1), "folder": os.getcwd()}, metric="devices", entry_point=train, **settings)

class Listener(TunerCallback):
    def on_loop_end(self):
        if Path("more").exists() and "late" not in scheduler.tenants:
            scheduler.add_tenant(tenant("late", max_trials=1))

fleet.IDLE_SECONDS = 1
scheduler = MultiTenantScheduler([tenant("first", gpus=1, max_trials=2)])
backend = RayBackend(scheduler.tenants, address=sys.argv[1])
PoolTuner(backend, scheduler, n_workers=2, directory="run", keep_alive=True, callbacks=[Listener()]).run()
"""


@contextmanager
def controller(address, folder):
    folder.mkdir()
    (folder / "controller.py").write_text(CONTROLLER)
    with subprocess.Popen([sys.executable, "controller.py", address], cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def nodes(autoscaler):
    count = 0
    for child in autoscaler.children():
        with suppress(psutil.Error):
            count += child.name() == "raylet" and child.status() != psutil.STATUS_ZOMBIE
    return count


@pytest.mark.parametrize("version", [1, 2])
def test_a_cluster_grows_from_zero_shrinks_when_idle_and_grows_again(version, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    folder = tmp_path / "project"
    with autoscaling_cluster(tmp_path, version) as (address, autoscaler), controller(address, folder) as process:
        wait_for(lambda: len(list(folder.glob("began-*"))) == 2)
        assert nodes(autoscaler) == 2
        sockets = [one for member in [autoscaler, *autoscaler.children(True)] for one in member.net_connections()]
        hosts = {end.ip.removeprefix("::ffff:") for one in sockets for end in (one.laddr, one.raddr) if end}
        assert all(ipaddress.ip_address(host).is_loopback for host in hosts)
        (folder / "gate").touch()
        wait_for(lambda: nodes(autoscaler) == 0)
        assert [read_state(folder / "run").trial(trial_id).best_loss for trial_id in (0, 1)] == [1, 1]

        # A tenant that names no GPUs must not make do with the head's core, and a killed controller holds no node.
        (folder / "gate").unlink()
        (folder / "more").touch()
        wait_for(lambda: len(list(folder.glob("began-*"))) == 3)
        assert nodes(autoscaler) == 1
        process.kill()
        wait_for(lambda: nodes(autoscaler) == 0)
