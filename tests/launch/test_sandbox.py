import json
import os
import shutil
import sys

import pytest
from syne_tune.config_space import uniform

from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.backends.local.sandboxing import check_available


@pytest.fixture(autouse=True)
def _bubblewrap():
    try:
        check_available()
    except ValueError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


LOOKS_AROUND = r"""
import glob, json, os, pathlib, re
IMPORTER = os.urandom(4).hex()

def read(path):
    try:
        return pathlib.Path(path).read_text(errors="replace")
    except OSError:
        return ""

def can_write(folder):
    try:
        return not pathlib.Path(folder, "written").touch()
    except OSError:
        return False

def train(config, trial):
    code, mine, outside = pathlib.Path(__file__).parent, trial.checkpoint_dir, config["outside"]
    processes = glob.glob("/proc/[0-9]*")
    seen = {
        "importer": IMPORTER,
        "data": read(f"{outside}/data/set"),
        "secrets": read(f"{outside}/secret") + read(code / "runs/other/tokens") + os.environ.get("SECRET", ""),
        "pool": os.listdir(code / "runs/team") + glob.glob(f"{mine}/../[0-9]*"),
        "left": os.listdir(mine) + glob.glob("/tmp/written") + glob.glob("/dev/shm/written"),
        "processes": [one for one in processes if re.search("supervisor.server|-m.pytest", read(f"{one}/cmdline"))],
        "environments": [one for one in processes if "SECRET" in read(f"{one}/environ")],
        "writes": [can_write(one) for one in (mine, "/tmp", "/dev/shm", code, f"{outside}/data", "/usr", "/")],
        "capabilities": re.findall(r"CapEff:\s*(\w+)", read("/proc/self/status")),
        "variables": [os.environ["OWN"], os.environ["CUDA_VISIBLE_DEVICES"]],
    }
    print(json.dumps(seen))
    trial.report(loss=config["x"])
"""


@pytest.mark.parametrize("warm", [True, False])
def test_a_trial_sees_its_code_its_folder_and_the_data_and_nothing_else(run, write, tmp_path, monkeypatch, warm):
    monkeypatch.setenv("SECRET", "controller's")
    for name in ("secret", "data/set", "code/runs/other/journal.sqlite", "code/runs/other/tokens"):
        write(name, "text")
    code = write("code/model.py", LOOKS_AROUND).parent
    backend = {"sandbox": True, "data": [tmp_path / "data"], "env": {"CUDA_VISIBLE_DEVICES": "4"}}
    options = {"cwd": code, "env": {"OWN": "mine"}, "warm": warm, "max_trials": 2, "directory": "code/runs/team"}
    space = {"x": uniform(0, 1), "outside": str(tmp_path)}
    scheduler = run(entry_point="model:train", space=space, backend=backend, **options)
    assert set(scheduler.trials()["state"]) == {"completed"}, scheduler.trials()["reason"][0]

    logs = [(code / f"runs/team/trials/{trial}/std.out").read_text() for trial in (0, 1)]
    first, second = (json.loads(next(line for line in log.splitlines() if line.startswith("{"))) for log in logs)
    assert (first.pop("importer") == second.pop("importer")) is warm
    assert (
        first
        == second
        == {
            "data": "text",
            "secrets": "",
            "pool": [],
            "left": [],
            "processes": [],
            "environments": [],
            "writes": [True, True, True, False, False, False, False],
            "capabilities": ["0000000000000000"],
            "variables": ["mine", "4"],
        }
    )
    assert [path.name for path in scheduler.best("a").checkpoint.iterdir()] == ["written"]


def test_a_script_cannot_make_itself_the_operator(run, write, tmp_path):
    command = ["sh", "-c", f'"$0" -m mmt_scheduler token {tmp_path}/code/run', "{python}"]
    scheduler = run(
        command=command, cwd=write("code/empty", "").parent, backend={"sandbox": True}, directory="code/run"
    )
    assert "holds no run" in scheduler.trials()["reason"][0]


@pytest.mark.parametrize("warm", [True, False])
def test_a_pause_gives_a_sandboxed_run_its_grace_and_a_kill_is_told_from_an_error(run, write_script, tmp_path, warm):
    script = write_script(
        """
        mark = pathlib.Path(args.st_checkpoint_dir, "killed")
        if not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        signal.signal(signal.SIGTERM, lambda *_: (time.sleep(0.1), sys.exit("graceful")))
        report(epoch=1, loss=1)
        while True:  # Python misses a signal that comes just before one long sleep.
            time.sleep(0.05)
        """,
        "code/train.py",
    )
    curve = {"resource_attr": "epoch", "max_resource": 9, "target": 1}
    patient = {"sandbox": True, "grace_seconds": 60}
    assert run(entry_point=script, backend=patient, warm=warm, **curve).best("a").value == 1
    assert (tmp_path / "run/trials/0/std.err").read_text() == "graceful\n"


def test_a_closure_runs_in_the_sandbox(run):
    offset = 3
    assert run(entry_point=lambda config: offset, backend={"sandbox": True}).best("a").value == 3


def test_a_pool_does_not_start_without_the_sandbox_that_it_asks_for(write, tmp_path, monkeypatch):
    write("bin/bwrap", "#!/bin/sh\necho 'setting up uid map: Permission denied' >&2; exit 1").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    with pytest.raises(ValueError, match=r"sandbox=True .* user namespaces: setting up uid map"):
        LocalBackend({}, sandbox=True, python=sys.executable)
    shutil.rmtree(tmp_path / "bin")
    with pytest.raises(ValueError, match=r"sandbox=True .* bubblewrap"):
        LocalBackend({}, sandbox=True)
