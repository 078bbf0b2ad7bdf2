"""Fronts in real runs, on the command line and over HTTP."""

import json

import pytest
from syne_tune.config_space import choice
from typer.testing import CliRunner

import mmt_scheduler as mmt
from mmt_scheduler.analysis import replay
from mmt_scheduler.cli.app import app
from mmt_scheduler.web import ApiError
from tests.served import Served
from tests.toys import keep_up, tenant

POOL = """
directory = "run"
checkpoint_cap = 1
[[tenant]]
name = "a"
entry_point = "train.py"
metric = ["loss", "size"]
mode = ["Min", "MIN"]
reference = { size = 9 }
limits = ["memory < 1"]
config_space = { x = { choice = [0, 1, 2, 3] } }
"""
SCRIPT = """
pathlib.Path(args.st_checkpoint_dir).mkdir(parents=True, exist_ok=True)
pathlib.Path(args.st_checkpoint_dir, "model").write_text("weights")
report(loss=int(args.x), size=[0, 2, 1, 3][int(args.x)])
report(memory=2 if args.x == "0" else 0)
"""


def invoke(*words, exit_code=0, token=None):
    result = CliRunner().invoke(app, list(map(str, words)), env={"MMT_TOKEN": token}, catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output


def test_a_pool_file_gives_a_front_whose_checkpoints_outlast_the_cap(tmp_path, write_script):
    write_script(SCRIPT)
    (tmp_path / "pool.toml").write_text(POOL)
    assert "Results on its front: 2" in invoke("run", tmp_path / "pool.toml")
    run = tmp_path / "run"
    front = json.loads(invoke("pareto", run, "a", "--json"))
    assert [one["values"] for one in front] == [{"loss": 1, "size": 2}, {"loss": 2, "size": 1}]
    assert all((run / one["checkpoint"] / "model").is_file() for one in front)
    assert len({path.relative_to(run).parts[1] for path in run.rglob("model")}) == 2
    assert "x=2" in invoke("pareto", run, "a") and "loss ↓, size ↓" in invoke("status", run)
    trials = invoke("trials", run)
    assert (trials.count("on the front"), trials.count("not within the limits")) == (2, 1)
    invoke("set", run, "a", 'limits=["memory < 0"]')
    assert "the nearest has 0 for memory < 0" in invoke("best", run, "a", exit_code=2)


def test_tune_waits_for_what_a_function_measures_last(tmp_path):
    def train(config, trial):
        for epoch in (1, 2):
            trial.report(epoch=epoch, loss=config["x"] / epoch)
        return {"latency": 10 - config["x"]}

    settings = {"resource_attr": "epoch", "max_resource": 2, "grace_period": 2, "workers": 2, "directory": tmp_path}
    best = mmt.tune(train, {"x": choice([2, 4])}, metric=["loss", "latency"], **settings)
    assert [one.values for one in best.pareto] == [{"loss": 1, "latency": 8}, {"loss": 2, "latency": 6}]
    assert (best.config, best.values) == ({"x": 2}, best.pareto[0].values)
    with pytest.raises(RuntimeError, match="the nearest has 6 for latency <= 5"):
        mmt.tune(train, {"x": choice([2, 4])}, metric=["loss", "latency"], limits=["latency <= 5"], **settings)


def test_own_workers_report_the_other_metrics_by_name(tmp_path):
    (tmp_path / "pool.toml").write_text("workers = 0")
    pool = Served(tmp_path / "pool.toml")
    try:
        token = pool.add("a/b", epochs=1, metric=["loss", "size"], mode="max", limits=["size > 0"], max_trials=3)
        client = pool.client(token)
        for lease, (loss, size) in zip(client.work("w"), [(3, 0), (2, 1), (1, 2)], strict=False):
            lease.measure(loss, 1)
            lease.complete(loss, 1, size=size)
        assert [one["values"] for one in client.pareto("a/b")] == [{"loss": 2, "size": 1}, {"loss": 1, "size": 2}]
        assert [one["on_front"] for one in client.trials()] == [False, True, True]
        assert json.loads(invoke("pareto", pool.url, "a/b", "--json", token=token)) == client.pareto("a/b")
        assert client.update_tenant("a/b", limits=None)["best"]["value"] == 3
        other = pool.client(pool.add("other"))
        other.ask("w").complete(1.0)
        assert other.trial(3).keys().isdisjoint(["on_front", "within_limits"])
        with pytest.raises(ApiError):
            other.pareto("a/b")
    finally:
        pool.stop()


def test_a_run_is_replayed_with_all_of_its_metrics(tmp_path):
    def curve(config):
        return [{"epoch": 9, "loss": config["x"], "size": 1 - config["x"], "seconds": 1.0}]

    settings = {"limits": ["size < 0.5"], "max_trials": 6, "searcher": "random"}
    scheduler = mmt.MultiTenantScheduler([tenant(**settings)], random_seed=0)
    keep_up(scheduler, curve, directory=tmp_path)
    again = replay(tmp_path, [tenant(**settings)])
    assert again.best("a").value == scheduler.best("a").value > 0.5 > again.trials().value.min()
