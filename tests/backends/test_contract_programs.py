"""What functions and commands can count on, wherever the trials run."""

import json
import os
import sys
import time
from pathlib import Path

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.config_space import choice, uniform

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from tests.backends.pools import Listener, run_pool

CURVE = {"metric": "loss", "resource_attr": "epoch", "max_resource": 4, "grace_period": 4}
MODEL = """
import os, time

def train(config, trial):
    for epoch in range(trial.resume_from + 1, 5):
        (trial.checkpoint_dir / "model").write_text(str(epoch))
        trial.report(epoch=epoch, loss=abs(epoch - 2), colour=len(os.environ["COLOUR"]), data=int(open("data").read()))
    time.sleep(0.3)
    print("saved at the end")
"""


def one(name, **settings):
    return Tenant(name, {"x": uniform(0, 1)}, **{"metric": "loss", "max_trials": 1, **settings})


def content(checkpoint, name):
    if isinstance(checkpoint, Path):
        return (checkpoint / name).read_text()
    import boto3

    bucket, _, key = checkpoint.removeprefix("s3://").partition("/")
    return boto3.client("s3").get_object(Bucket=bucket, Key=key + name)["Body"].read().decode()


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "model.py").write_text(MODEL)
    (folder / "data").write_text("7")
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("tuner", [PoolTuner, Tuner])
def test_a_function_finishes_by_itself_and_its_best_step_is_handed_over(make_backend, project, tmp_path, tuner):
    os.chdir(tmp_path)
    tenant = one("a", entry_point="model:train", cwd=project, env={"COLOUR": "red"}, **CURVE)
    scheduler = MultiTenantScheduler([tenant])
    backend = make_backend(scheduler.tenants)
    options = {"keep_alive": False} if tuner is PoolTuner else {}
    tuner(backend, scheduler, StoppingCriterion(max_wallclock_time=120), 1, sleep_time=0.02, **options).run()

    best, [trial] = scheduler.best("a"), scheduler.trials().itertuples()
    assert (trial.state, trial.last_resource, trial.colour, trial.data) == ("completed", 4, 3, 7)
    assert (best.value, best.resource, best.checkpoint_resource) == (0, 2, 2)
    assert content(best.checkpoint, "model") == "2"
    assert "saved at the end\n" in backend.stdout(0)


def test_closures_commands_and_patterns_share_a_pool(make_backend, project, tmp_path):
    offset = 10
    (project / "go.sh").write_text('#!/bin/sh\necho "[tune-metric]: {\\"loss\\": $(cat data), \\"count\\": $#}"')
    (project / "go.sh").chmod(0o755)
    untouched = 'print("Epoch 4/4"); import sys; print("\\x1b[1mloss\\x1b[0m = 0.25", file=sys.stdout)'
    pattern = r"Epoch (?P<epoch>\d+)|loss = (?P<loss>\S+)"
    tenants = [
        Tenant("closure", {"sizes": (1, 2)}, metric="loss", entry_point=lambda c: offset + sum((*c["sizes"], 0))),
        Tenant("shell", {"a_b": choice(["x y"]), "on": True}, metric="loss", command=["./go.sh", "{flags}"]),
        one("untouched", command=["{python}", "-c", untouched], report_pattern=pattern, **CURVE),
        one("broken", entry_point=lambda config: 1 / 0),
    ]
    trials = run_pool(make_backend, tenants, tmp_path / "run", n_workers=2).set_index("tenant")
    assert trials["value"].drop("broken").to_dict() == {"closure": 13, "shell": 7, "untouched": 0.25}
    assert (trials["count"]["shell"], trials["resource"]["untouched"]) == (3, 4)
    assert "ZeroDivisionError: division by zero" in trials["reason"]["broken"]


def test_a_paused_function_resumes_from_a_whole_checkpoint(kind, make_backend, project, tmp_path):
    def train(config, trial):
        model = trial.checkpoint_dir / "model"
        found = json.loads(model.read_text()) if trial.resume_from else 0
        for epoch in range(trial.resume_from + 1, 5):
            if epoch == 3 and not trial.resume_from:
                model.write_text("[half")
                trial.report(saving=1)
                time.sleep(1000)
            model.write_text(str(epoch))
            trial.report(epoch=epoch, loss=1 / epoch, found=found)

    class PauseWhileSaving(Listener):
        def on_tuning_start(self, tuner):
            self.scheduler = tuner.scheduler

        def on_loop_end(self):
            if self.reports and self.reports[-1].pop("saving", None):
                self.scheduler.pause_tenant("a")
            elif not self.scheduler.summary()["running"][0]:
                self.scheduler.resume_tenant("a")

    listener = PauseWhileSaving()
    run_pool(make_backend, [one("a", entry_point=train, **CURVE)], tmp_path / "run", listener)
    steps = [(report["epoch"], report["found"]) for report in listener.reports if "epoch" in report]
    assert steps == [(1, 0), (2, 0), (3, 2), (4, 2)]


def test_a_tenant_has_its_own_interpreter_and_threads(make_backend, project, tmp_path, monkeypatch):
    monkeypatch.setattr("mmt_scheduler.backends.folder_backend.users_environment", dict)
    (project / "train.py").write_text(
        "import json, os, sys\n"
        "values = {'loss': int(sys.prefix == sys.base_prefix), 'threads': int(os.environ['OMP_NUM_THREADS'])}\n"
        "print('[tune-metric]:', json.dumps(values))"
    )
    tenant = one("a", entry_point="train.py", python=sys._base_executable, cpus=2)
    [trial] = run_pool(make_backend, [tenant], tmp_path / "run").itertuples()
    assert (trial.value, trial.threads) == (1, 2)
