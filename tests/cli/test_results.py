"""Logs, the best result and wider spaces: the same from a directory and from a server."""

import json
import threading
from functools import partial

import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.cli.app import app
from tests.processes import wait_for
from tests.served import Served, tenant_table, write_files
from tests.toys import ByHand, plain_tenant

TRAIN = r"""
import sys
def train(config, trial):
    print("\x1b[31mred\x1b[0m \x07", config["x"])
    print("a warning", file=sys.stderr)
    (trial.checkpoint_dir / "inner").mkdir()
    (trial.checkpoint_dir / "inner/model").write_text(str(config["x"]))
    (trial.checkpoint_dir / "out").symlink_to("/etc/passwd")
    trial.report(loss=config["x"], twice=2 * config["x"])
"""
FORGED = "no\x1b[2J\n2030-01-01 00:00:00,000 ERROR forged"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    tenants = tenant_table("a/b", 'entry_point = "train:train"\nmode = "max"', trials=3)
    served = Served(write_files(tmp_path_factory.mktemp("pool"), {"pool.toml": tenants, "train.py": TRAIN}))
    served.ended("a/b")
    yield served
    served.stop()


@pytest.fixture(params=["directory", "url"])
def at(request, mmt, served):
    """Runs a command on the pool."""
    return lambda command, *words, **options: mmt(
        command, getattr(served, request.param), *words, token=served.token, **options
    )


def test_a_server_prints_what_its_directory_does(mmt, served):
    run = partial(mmt, token=served.token)
    for command, *options in (["trials"], ["trials", "--csv", "--sort"], ["usage", "--csv"], ["changes"], ["logs", 0]):
        assert run(command, served.url, *options) == run(command, served.directory, *options)
    local, remote = (
        json.loads(run("status", place, "--json"))["tenants"][0] for place in (served.directory, served.url)
    )
    assert remote.pop("checkpoint") == f"{served.url}/api/trials/{local['best']['trial_id']}/checkpoint"
    assert remote == {key: value for key, value in local.items() if key != "checkpoint"}


def test_the_only_tenant_need_not_be_named(at):
    assert at("best", "--json") == at("best", "a/b", "--json")


def test_best_hands_over_the_checkpoint_and_overwrites_nothing_unasked(at, tmp_path):
    best = json.loads(at("best", "a/b", "--json"))
    assert best["reported"] == {"twice": 2 * best["value"]}
    first = at("trials", "--sort", "--csv", "--tenant", "a/b").splitlines()[1]
    assert first.startswith(f"{best['trial_id']},a/b,completed,{best['value']}")
    assert f"x = {best['value']}" in at("best", "a/b", "-o", tmp_path / "model")
    assert [path.name for path in (tmp_path / "model").iterdir()] == ["inner"]
    (tmp_path / "model/inner/model").write_text("precious")
    assert "--force" in at("best", "a/b", "-o", tmp_path / "model", exit_code=2)
    assert (tmp_path / "model/inner/model").read_text() == "precious"
    at("best", "a/b", "-o", tmp_path / "model", "--force")
    assert float((tmp_path / "model/inner/model").read_text()) == best["value"]


def test_a_log_is_text_with_its_errors_last(at):
    output = at("logs", 0)
    assert "red \\x07 0." in output
    assert output.endswith("a warning\n")
    assert "99" in at("logs", 99, exit_code=2)
    assert "has no build" in at("logs", "a/b", exit_code=2)


def test_tenants_and_trials_are_changed(at, served, tmp_path, request):
    name = f"own-{request.node.callspec.id}"
    file = write_files(tmp_path, {"pool.toml": tenant_table(name, "Own_Workers = true\nMode = 'MAX'", trials=9)})
    assert at("add", file).startswith(f"Added {name}.")
    assert "already" in at("add", file)
    at("widen", name, "x=[-1,2]")
    assert "leaves out" in at("widen", name, "x=[0,1]", exit_code=2)
    at("set", name, "Weight=2", "max_trials=none", "searcher=EI")
    at("queue", name, "x=-1")
    lease = served.client(at("token", "--tenant", name).strip()).ask("w")
    assert lease.config == {"x": -1}
    lease.measure(0.5)
    at("stop", lease.trial_id)
    at("correct", lease.trial_id, -2)
    assert served.operator.tenant(name)["best"]["value"] == -2
    at("forget", lease.trial_id)
    at("infeasible", lease.trial_id)
    for command in ("pause", "resume", "cancel"):
        at(command, name)
    rows = [row.split(",") for row in at("changes", "--tenant", name, "--csv").replace(", ", " ").splitlines()[1:]]
    assert [row[3] for row in rows] == [
        *("add", "set", "set", "queue", "token", "stop", "correct", "forget", "infeasible", "pause", "resume", "cancel")
    ]
    assert all(("HTTP" if name == "own-url" else "command line of") in row[2] for row in rows)


@pytest.mark.slow
def test_a_report_from_a_server_holds_what_the_token_reaches(mmt, served, tmp_path):
    mmt("report", served.url, "-o", tmp_path / "report.html", token=served.add("reader"))
    data = (tmp_path / "report.html").read_text().partition("<title>")[0]
    assert ("reader" in data, "a/b" in data) == (True, False)


def test_members_are_added_limited_and_billed(at, served, request):
    name = f"ann-{request.node.callspec.id}"
    assert "mmt token DIR --member" in at("member", name, exit_code=2)
    client = served.client(at("token", "--member", name).strip())
    at("member", name, "Weight=2", "max_trials=3", "budget=none")
    assert {"weight=2", "max_trials=3", "budget=none", "hold=false"} <= set(at("member", name).split())
    client.create_tenant(name, {"x": {"uniform": [0, 1]}}, metric="loss")
    client.ask("w", name).complete(0.5)
    seconds = client.tenant(name)["worker_seconds"]
    assert f"{name},1,1,0,0.0,{seconds}\n" in at("usage", "--csv")
    assert f"{name},1,1," in at("usage", "--csv", "--since", "2001-01-01")
    assert f"{name},0,0," in at("usage", "--csv", "--until", "2001-01-01")
    assert "(operator)" in at("usage")
    assert "--since='May'" in at("usage", "--since", "May", exit_code=2)


def test_a_workers_reason_stays_text(mmt, served, caplog):
    client = served.client(served.add("forger", max_trials=1))
    client.ask("w").mark_infeasible(FORGED)
    printed = [mmt(command, served.directory) for command in ("status", "trials", "changes")]
    for text in (*printed[:2], (served.directory / "pool.log").read_text(), caplog.text):
        assert r"no\x1b[2J\n2030" in text
    assert not any("\x1b" in text or "\n2030" in text for text in printed)


@pytest.mark.slow
def test_what_init_writes_runs_as_it_is(mmt, tmp_path):
    mmt("init", tmp_path / "new")
    assert "would be lost" in mmt("init", tmp_path / "new", exit_code=2)
    mmt("run", tmp_path / "new/pool.toml")
    mmt("best", tmp_path / "new/runs/pool", "digits", "-o", tmp_path / "model")
    assert (tmp_path / "model/model.pickle").exists()


def test_a_log_is_followed_until_its_trial_ends(tmp_path, capsys, monkeypatch):
    script = 'echo first; printf "\\303"; until [ -e go ]; do sleep 0.02; done; printf "\\251 last\\n"; exit 1'
    served = Served(
        write_files(tmp_path, {"pool.toml": tenant_table(more=f"command = ['sh', '-c', '{script}']", trials=1)})
    )
    monkeypatch.setenv("MMT_TOKEN", served.token)
    follower, printed = (
        threading.Thread(target=app, args=(["logs", served.url, "0", "-f"],), kwargs={"standalone_mode": False}),
        [],
    )
    try:
        wait_for(served.operator.trials)
        follower.start()
        wait_for(lambda: printed.append(capsys.readouterr().out) or any(printed))
        (tmp_path / "go").touch()
        follower.join()
    finally:
        served.stop()
    assert ("".join(printed), capsys.readouterr().out) == ("first\n", "é last\n")


def test_a_lucky_best_is_shown_with_the_recommendation_beside_it(mmt, tmp_path):
    scheduler = MultiTenantScheduler([plain_tenant(points_to_evaluate=[{"x": 0.1}, {"x": 0.9}] * 3)], journal=tmp_path)
    losses = iter([0.1, 0.3, 0.9, 0.2, 0.8, 0.4])
    ByHand(scheduler).evaluate(lambda config: next(losses), 6)
    scheduler.close()
    assert "x = 0.1" in (shown := mmt("best", tmp_path)) and "trial 3 looks best, at about 0.3" in shown
    assert "loss 0.3 expected, " in (advised := mmt("best", tmp_path, "--recommended")) and "x = 0.9" in advised


def test_the_recommendation_comes_with_its_interval_and_checkpoint(at, tmp_path):
    advised = json.loads(at("best", "a/b", "--recommended", "--json", "-o", tmp_path))
    assert advised["interval"][0] <= advised["value"] <= advised["interval"][1]
    assert float((tmp_path / "inner/model").read_text()) == advised["config"]["x"]
