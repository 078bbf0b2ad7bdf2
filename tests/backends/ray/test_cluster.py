import ipaddress
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest

ray = pytest.importorskip("ray")

from mmt_scheduler import Tenant  # noqa: E402
from mmt_scheduler.backends import RayBackend  # noqa: E402
from mmt_scheduler.journal import read_state  # noqa: E402
from tests.backends.pools import FOUR_EPOCHS, Listener, run_pool, tenant  # noqa: E402
from tests.backends.ray.cluster import further_node, kill, raylet_pid  # noqa: E402
from tests.processes import survivors, wait_for  # noqa: E402
from tests.scripted import ScriptedScheduler, tune  # noqa: E402

pytestmark = pytest.mark.xdist_group("ray")

WAITS = """
    report(pid=os.getpid(), worker=os.getppid(), gpus=os.environ["CUDA_VISIBLE_DEVICES"], home=os.environ["HOME"])
    time.sleep(1000)
"""


@pytest.fixture
def backend(ray_address, write_script, tmp_path):
    backend = RayBackend(write_script(WAITS), address=ray_address)
    backend.set_path(tmp_path / "trials")
    yield backend
    backend.stop_all()


def needing(name="a", **needs):
    return Tenant(name, {"x": 1}, metric="loss", **needs)


def first_report(backend, owner):
    backend.check(owner)
    trial_id = backend.start_trial({"tenant": owner.name}).trial_id
    return wait_for(lambda: backend.fetch_status_results([trial_id])[1])[0][1]


@pytest.mark.slow
def test_a_trial_whose_node_is_killed_goes_on_from_its_checkpoint_on_another(ray_address, write_script, tmp_path):
    def node_of(report):
        raylet = int(psutil.Process(report["pid"]).environ()["RAY_RAYLET_PID"])
        return next(node for node in (one, other) if raylet_pid(node) == raylet)

    def kill_its_node(report):
        kill(node_of(report))
        wait_for(lambda: not survivors([report["pid"]]))
        gate.touch()

    gate, listener = tmp_path / "gate", Listener(kill_its_node)
    on_spot = tenant("a", write_script(FOUR_EPOCHS), gate, gpus=0, backend_options={"resources": {"spot": 1}})
    with further_node(ray_address, tmp_path, spot=1) as one, further_node(ray_address, tmp_path, spot=1) as other:
        trials = run_pool(partial(RayBackend, address=ray_address), [on_spot], tmp_path / "run", listener)
    assert trials["state"].tolist() == ["completed"]
    assert listener.seen("epoch") == [1, 2, 3, 4]
    assert len(set(listener.seen("pid"))) == 2
    assert read_state(tmp_path / "run").trial(0).lost_runs == 0
    assert "lost its worker" in (tmp_path / "run/trials/0/std.err").read_text()
    assert (tmp_path / "run/trials/0/checkpoints/epoch").read_text() == "4"


def test_tenants_get_what_they_ask_for_and_an_idle_worker_makes_way(backend):
    both, one, none = needing("both", gpus=2, cpus=1.5, memory=0.1), needing("one"), needing("none", gpus=0)
    wait_for(lambda: backend.has_room(both))
    first = first_report(backend, both)
    assert (sorted(first["gpus"].split(",")), first["home"]) == (["0", "1"], str(Path.home()))
    assert (backend.has_room(one), backend.has_room(none)) == (False, True)
    assert first_report(backend, none)["gpus"] == ""

    backend.stop_trial(0)
    assert survivors([first["pid"]]) == []
    assert first_report(backend, both)["worker"] == first["worker"]
    backend.stop_trial(2)
    assert first_report(backend, one)["gpus"] in ("0", "1")
    wait_for(lambda: not survivors([first["worker"]]))


def test_a_worker_needs_no_package_of_ours_and_its_script_does_not_outlive_it(backend):
    report = first_report(backend, needing())
    modules = backend._runs[0].member.actor.__ray_call__.remote(lambda _: list(__import__("sys").modules))
    assert not {"mmt_scheduler", "syne_tune"} & set(ray.get(modules))
    os.kill(ray.get(backend._runs[0].member.actor.__ray_call__.remote(lambda _: os.getpid())), signal.SIGKILL)
    wait_for(lambda: backend.fetch_status_results([0])[0][0][1] == "Stopped")
    wait_for(lambda: not survivors([report["pid"], report["worker"]]))


def test_the_stock_tuners_runs_wait_for_room_and_a_bad_start_fails_alone(ray_address, write_script):
    script = write_script("report(worker=os.getppid())")
    tenants = {
        "large": needing("large", entry_point=script, gpus=2),
        "lost": needing("lost", entry_point=script, gpus=2, backend_options={"python": "no-such-python"}),
    }
    backend = RayBackend(tenants, address=ray_address)
    scheduler = ScriptedScheduler([{"tenant": "large"}, {"tenant": "large"}, {"tenant": "lost"}])
    tune(backend, scheduler, n_workers=3)
    first, second = scheduler.seen("worker")
    assert first == second
    assert scheduler.events(2) == ["add", "error"]
    assert "no-such-python" in "".join(backend.stderr(2))


def test_what_the_cluster_cannot_give_is_refused(backend):
    for needs, message in [
        ({"cpus": 5}, "cpus=5 .* no node of the cluster has more than 4"),
        ({"gpus": 3}, "gpus=3 .* more than 2"),
        ({"memory": 10**6}, "memory=1000000.0 .* GB"),
        ({"backend_options": {"resources": {"fpga": 1}}}, "backend_options.resources.fpga=1 .* more than 0"),
    ]:
        with pytest.raises(ValueError, match=f"Tenant 'a': {message}"):
            backend.check(needing(**needs))
    with pytest.raises(ValueError, match=r"address='127.0.0.1:1' .* one cluster at a time"):
        RayBackend(__file__, address="127.0.0.1:1").check(needing())


@pytest.mark.slow
def test_a_ray_of_our_own_stays_on_loopback_and_ends_with_a_killed_controller(write_script, tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))  # Ray puts a new token there.
    write_script("pathlib.Path(args.started).touch(); time.sleep(1000)")
    (tmp_path / "pool.toml").write_text(f"""
        backend = {{ kind = "ray" }}
        [[tenant]]
        name = "a"
        entry_point = "train.py"
        metric = "loss"
        config_space = {{ x = {{ uniform = [0, 1] }}, started = "{tmp_path / "started"}" }}
    """)
    with subprocess.Popen([sys.executable, "-m", "mmt_scheduler", "run", tmp_path / "pool.toml"]) as controller:
        try:
            wait_for(lambda: (tmp_path / "started").exists() or controller.poll() is not None)
            family = [psutil.Process(controller.pid), *psutil.Process(controller.pid).children(recursive=True)]
            sockets = [socket for process in family for socket in process.net_connections()]
        finally:
            controller.kill()
    hosts = {end.ip.removeprefix("::ffff:") for socket in sockets for end in (socket.laddr, socket.raddr) if end}
    assert hosts
    assert [host for host in hosts if not ipaddress.ip_address(host).is_loopback] == []
    wait_for(lambda: not survivors([process.pid for process in family]))


@pytest.mark.slow
def test_under_uv_run_the_working_directory_is_not_uploaded(ray_address, write_script, tmp_path):
    write_script("report(loss=1)", "code/train.py")
    with (tmp_path / "data.bin").open("wb") as sparse:
        sparse.truncate(600_000_000)
    (tmp_path / "pool.toml").write_text(f"""
        backend = {{ kind = "ray", address = "{ray_address}" }}
        tenant = [{{ name = "a", entry_point = "code/train.py", metric = "loss", config_space = {{ x = 1 }} }}]
    """)
    # Ray knows it by an ancestor whose command line begins with these two words.
    mmt = [sys.executable, "-m", "mmt_scheduler", "run", "pool.toml"]
    (tmp_path / "run").write_text(f"import subprocess; subprocess.run({mmt}, check=True)")
    subprocess.run(["uv", "run", "mmt"], executable=sys._base_executable, cwd=tmp_path, check=True, timeout=120)
    assert read_state(tmp_path / "runs/pool").trial(0).best_loss == 1
