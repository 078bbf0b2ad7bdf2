import dill
import pytest

from mmt_scheduler import Tenant
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.backends.local.devices import permitted_devices
from tests.processes import wait_for

SHOWS_ITS_DEVICES = "report(devices=os.environ.get('CUDA_VISIBLE_DEVICES')); time.sleep(100)"


def tenant(name="a", **options):
    return Tenant(name, {"x": 1}, metric="loss", **options)


@pytest.fixture
def make_backend(write_script, tmp_path):
    backends = []

    def make(visible, **options):
        backends.append(LocalBackend(write_script(SHOWS_ITS_DEVICES), env={"CUDA_VISIBLE_DEVICES": visible}, **options))
        backends[-1].set_path(tmp_path / "pool")
        return backends[-1]

    yield make
    for backend in backends:
        backend.stop_all()


def devices_of_a_run(backend, owner):
    backend.check(owner)
    trial = backend.start_trial({"tenant": owner.name})
    [(_, report)] = wait_for(lambda: backend.fetch_status_results([trial.trial_id])[1])
    return report["devices"]


@pytest.mark.parametrize(
    ("visible", "gpus", "expected"),
    [
        ("2, 3", None, ["2", "3"]),
        ("GPU-aa,MIG-bb", None, ["GPU-aa", "MIG-bb"]),
        ("", None, []),
        ("-1", None, []),
        ("0,-1,1", None, ["0"]),
        ("2,3", [3], ["3"]),
        ("2,3", [], []),
    ],
)
def test_devices_stay_within_the_visible_ones(visible, gpus, expected):
    assert permitted_devices(gpus, {"CUDA_VISIBLE_DEVICES": visible}) == expected


@pytest.mark.parametrize(
    ("gpus", "rule"),
    [([0], "within CUDA_VISIBLE_DEVICES='2,3'"), (2, "list indices"), ("2", "list indices"), ([2, "2"], "once")],
)
def test_bad_devices_are_refused(gpus, rule):
    with pytest.raises(ValueError, match=f"gpus=.* {rule}"):
        permitted_devices(gpus, {"CUDA_VISIBLE_DEVICES": "2,3"})


def test_devices_are_detected_when_nothing_limits_them(tmp_path):
    env, program = {"PATH": str(tmp_path)}, tmp_path / "nvidia-smi"
    assert permitted_devices(None, env) is None
    program.write_text("#!/bin/sh\necho '0, GPU-aa'; echo '1, GPU-bb'")
    program.chmod(0o755)
    assert permitted_devices(None, env) == ["0", "1"]
    assert permitted_devices(["GPU-bb"], env) == ["1"]
    with pytest.raises(ValueError, match="within the devices that nvidia-smi lists"):
        permitted_devices([2], env)
    program.write_text("#!/bin/sh\nexit 9")
    assert permitted_devices(None, env) is None


def test_devices_are_exclusive_across_tenants_until_a_run_ends(make_backend):
    backend, one, two, none = make_backend("2,3,5"), tenant("one"), tenant("two", gpus=2), tenant("none", gpus=0)
    assert [devices_of_a_run(backend, owner) for owner in (one, two, none)] == ["2", "3,5", ""]
    assert [backend.has_room(owner) for owner in (one, two, none)] == [False, False, True]
    assert dill.loads(dill.dumps(backend)).has_room(two)
    backend.pause_trial(0)
    assert [backend.has_room(owner) for owner in (one, two)] == [True, False]


def test_a_caller_that_cannot_wait_shares_the_least_used_device(make_backend):
    backend = make_backend("2,3")
    assert [devices_of_a_run(backend, tenant()) for _ in range(4)] == ["2", "3", "2", "3"]


@pytest.mark.parametrize("resource", ["cpus", "memory"])
def test_declared_cores_and_memory_add_up(make_backend, resource):
    backend = make_backend("")
    large = tenant(**{resource: 0.6 * getattr(backend._machine, resource)})
    assert backend.has_room(large)
    devices_of_a_run(backend, large)
    assert not backend.has_room(large)
    assert backend.has_room(tenant("modest"))
    backend.stop_trial(0)
    assert backend.has_room(large)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry_point": None}, "entry_point.*=None .* existing script"),
        ({"entry_point": "gone.py"}, "entry_point.*='gone.py' .* existing script"),
        ({"gpus": 3}, "gpus=3 .* only 2 permitted GPUs"),
        ({"cpus": 100_000}, "cpus=100000 .* cores"),
        ({"memory": 10**7}, "memory=10000000 .* GB"),
    ],
)
def test_a_tenant_that_could_never_run_is_refused(options, message):
    backend = LocalBackend({}, env={"CUDA_VISIBLE_DEVICES": "2,3"})
    with pytest.raises(ValueError, match=f"Tenant 'a': {message}"):
        backend.check(tenant(**{"entry_point": __file__, **options}))


def test_checkpoint_sizes_do_not_follow_links(make_backend, tmp_path):
    backend, data = make_backend(""), tmp_path / "data"
    assert backend.checkpoint_bytes(0) == 0
    data.mkdir()
    (data / "large").write_bytes(bytes(100_000))
    folder = backend.checkpoint_trial_path(0) / "nested"
    folder.mkdir(parents=True)
    (folder / "weights").write_bytes(bytes(5_000))
    (folder / "file").symlink_to(data / "large")
    (folder / "folder").symlink_to(data)
    assert 5_000 <= backend.checkpoint_bytes(0) < 6_000
