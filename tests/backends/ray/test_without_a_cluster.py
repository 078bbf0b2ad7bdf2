import io
import sys
import tarfile

import pytest

pytest.importorskip("ray")

from ray._common.usage import usage_lib

from mmt_scheduler import Tenant, backends
from mmt_scheduler.backends.ray import folder_copy, worker
from mmt_scheduler.backends.ray.folder_copy import FolderReceiver, FolderSender
from mmt_scheduler.backends.ray.own_cluster import loopback_environment
from mmt_scheduler.launch import shipping
from mmt_scheduler.launch.program import Program


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def contents(root):
    return {str(path.relative_to(root)): path.read_text() for path in root.rglob("*") if path.is_file()}


def deliver(messages, target):
    for message in messages:
        FolderReceiver(target).take(message)


def test_a_copy_follows_its_folder_and_only_changes_travel(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_copy, "PART_BYTES", 4)
    source, target = tmp_path / "source", tmp_path / "target"
    write(source, {"a/weights": "0123456789", "empty": "", "old": "x", "epoch": "1"})
    (source / "latest").symlink_to(source / "epoch")
    sender = FolderSender(source)
    deliver(sender.changes(), target)
    assert contents(target) == contents(source)
    assert list(sender.changes()) == []

    (source / "old").unlink()
    write(source, {"epoch": "10"})
    messages = list(sender.changes())
    deliver(messages, target)
    assert [message[1] for message in messages if message[0] == "append"] == ["epoch"]
    assert contents(target) == contents(source)
    assert (target / "latest").resolve() == target / "epoch"
    assert (target / "a/weights").stat().st_mtime_ns == (source / "a/weights").stat().st_mtime_ns


def test_a_transfer_that_is_cut_off_leaves_the_last_whole_copy(tmp_path):
    source, target = tmp_path / "source", tmp_path / "copies/target"
    sender = FolderSender(source)
    write(source, {"weights": "1", "optimiser": "1"})
    deliver(sender.changes(), target)
    write(source, {"weights": "22", "optimiser": "22"})
    deliver(list(sender.changes())[:-1], target)
    FolderReceiver(target).tidy()
    assert contents(target.parent) == {"target/weights": "1", "target/optimiser": "1"}


def test_code_is_shipped_without_runs_environments_and_what_is_excluded(tmp_path):
    shipped = ["jobs/train.py", "lib/model.py"]
    left = [".git/x", "env/pyvenv.cfg", "runs/a/journal.sqlite", "runs/a/pool.log", "trials/0/std.out", "lib/big.csv"]
    write(tmp_path, dict.fromkeys(shipped + left, ""))
    (tmp_path / "lib/loop").symlink_to(tmp_path)
    program = Program(tmp_path / "jobs/train.py")
    code = shipping.Code(program, tmp_path / "trials", source_dir="..", exclude=["*.csv"])
    with tarfile.open(fileobj=io.BytesIO(code.archive)) as tar:
        assert tar.getnames() == ["code", *(f"code/{name}" for name in shipped)]
    assert code.adapted(program.plan({}, [], "tenant", as_json=False)).target == "code/jobs/train.py"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resource": {}}, "backend_options='resource' .* did you mean 'resources'"),
        ({"resources": {"GPU": 1}}, "backend_options.resources=.* the tenant's own keys"),
        ({"resources": {"spot": 0}}, "backend_options.resources.spot=0 .* at least"),
        ({"exclude": "data"}, "backend_options.exclude='data' .* a list"),
        ({"env": {"A": 1}}, "backend_options.env=.* strings to strings"),
        ({"source_dir": "elsewhere"}, "backend_options.source_dir='elsewhere' .* holds train.py"),
        ({}, "entry_point=.* data.bin takes its folder past 100 MB"),
    ],
)
def test_bad_tenants_are_refused(write_script, tmp_path, options, message):
    with (tmp_path / "data.bin").open("wb") as sparse:
        sparse.truncate(101_000_000)
    with pytest.raises(ValueError, match=f"Tenant 'a': {message}"):
        backends.RayBackend(write_script("")).check(Tenant("a", {"x": 1}, metric="loss", backend_options=options))


@pytest.mark.parametrize("address", ["", 6379, "head", "ray://head:10001"])
def test_bad_addresses_are_refused(address):
    with pytest.raises(ValueError, match=f"address={address!r} is not valid"):
        backends.RayBackend(__file__, address=address)


@pytest.mark.parametrize("unpack", [worker._unpack, shipping.unpack])
def test_code_is_unpacked_by_a_python_without_extraction_filters(unpack, tmp_path, monkeypatch):
    extract = tarfile.TarFile.extractall
    monkeypatch.delattr(tarfile, "data_filter")
    monkeypatch.setattr(tarfile.TarFile, "extractall", lambda tar, path: extract(tar, path))
    unpack(shipping.runtime_archive(), tmp_path)
    assert (tmp_path / "runtime/mmt_scheduler/launch/boot.py").is_file()


def test_ray_finds_no_reason_to_ask_a_metadata_server(tmp_path, monkeypatch):
    monkeypatch.setattr(usage_lib, "get_cloud_from_metadata_requests", lambda: "asked")
    home = loopback_environment(tmp_path)["HOME"]
    assert usage_lib.get_cluster_config_to_report(f"{home}/ray_bootstrap_config.yaml").cloud_provider is None


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("mmt_scheduler.backends.ray")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ModuleNotFoundError, match=r"RayBackend needs ray: pip install '\.\[ray\]'"):
        _ = backends.RayBackend
