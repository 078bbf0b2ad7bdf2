import csv
import io
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from mmt_scheduler.cli.arguments import parse_assignments
from mmt_scheduler.history import read_history
from mmt_scheduler.journal import read_state

ODD = "=[/red]:smile:;@x"


@pytest.fixture
def run(mmt, pool_file, tmp_path):
    """The directory of a finished run."""
    output = mmt("run", pool_file(ODD))
    assert f"{ODD}: loss -" in output
    assert len(output.splitlines()) < 20
    return tmp_path / "run"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_status_shows_the_best_its_checkpoint_and_why(mmt, run, status):
    tenant = status()[ODD]
    assert set(tenant) == {
        "name",
        "state",
        "reason",
        "trials",
        "worker_seconds",
        "best",
        "checkpoint",
        "checkpoint_resource",
    }
    assert (tenant["state"], tenant["trials"], tenant["best"]["resource"]) == ("finished", 2, 2)
    assert tenant["best"]["value"] == 2 * tenant["best"]["config"]["x"]
    assert Path(tenant["checkpoint"]) == run / "trials" / str(tenant["best"]["trial_id"]) / "checkpoints"
    for expected in (f"{ODD}: {tenant['reason']}", tenant["checkpoint"], "No controller is running"):
        assert expected in mmt("status", run)
    assert mmt("trials", run, "--tenant", ODD).count(ODD) == 2


def test_the_csv_holds_no_formula_and_serves_as_a_history(mmt, run, tmp_path):
    text = mmt("trials", run, "--csv")
    for row in rows(text):
        assert (row["tenant"], row["config_label"]) == ("'=[/red]:smile:;'@x", "'=1+1")
        assert float(row["value"]) == 2 * float(row["config_x"]) < 0
    (tmp_path / "trials.csv").write_text(text)
    tenants = [study.tenant for study in read_state(run).studies.values()]
    exported, reported = (read_history(source, tenants) for source in (tmp_path / "trials.csv", run))
    assert reported["epoch"].tolist() == [1, 2, 1, 2]
    best = reported.query("epoch == 2").reset_index(drop=True)
    assert_frame_equal(exported.drop(columns="seconds"), best.drop(columns="seconds"))


def test_tenants_change_while_no_controller_runs(mmt, run, pool_file, status):
    assert "No controller is running" in mmt("set", run, ODD, "Max_Trials=3", "searcher=Random", "budget=none")
    mmt("queue", run, ODD, "x=-2")
    assert status()[ODD]["reason"] == "waiting for a controller"
    file = pool_file(ODD, "late")
    assert mmt("add", run, file).startswith("Added late.")
    assert "already" in mmt("add", run, file)
    for command, state in [("pause", "paused"), ("resume", "active"), ("cancel", "cancelled")]:
        mmt(command, run, "late")
        assert status()["late"]["state"] == state
    mmt("run", file)
    assert (status()[ODD]["trials"], status()[ODD]["best"]["value"], status()["late"]["best"]) == (3, -4, None)


def test_results_are_corrected_and_forgotten(mmt, run, status):
    mmt("correct", run, 1, -9.5, "--resource", 1)
    assert status()[ODD]["best"]["value"] == -9.5
    mmt("forget", run, 1, "--resource", 1)
    assert status()[ODD]["best"]["value"] >= -4
    mmt("infeasible", run, 0)
    assert status()[ODD]["best"]["trial_id"] == 1
    assert read_history(run, [])[["trial", "epoch"]].dropna().query("trial == 1")["epoch"].tolist() == [2]
    mmt("forget", run, 1)
    assert status()[ODD]["best"] is None


def test_a_refusal_is_one_line_and_exit_code_2(mmt, run, pool_file):
    for arguments, cause in [
        (["status", run.parent], "holds no run"),
        (["run", run / "absent\x1b[2J.toml"], "absent\\x1b[2J.toml: there is no such file"),
        (["run", pool_file(file="empty").rename(run / "empty.toml")], "no [[tenant]]"),
        (["trials", run, "--tenant", "nobody"], "no tenant of that name"),
        (["pause", run, "nobody"], "no tenant of that name"),
        (["set", run, ODD, "wieght=2"], "did you mean 'weight'"),
        (["set", run, ODD, "weight"], "key=value"),
        (["queue", run, ODD, "x=5"], "from -2"),
        (["stop", run, 99], "99"),
        (["add", run, pool_file(ODD, file="other")], "with another entry_point"),
    ]:
        message = mmt(*arguments, exit_code=2)
        assert cause in message
        assert message.count("\n") == 1


def test_a_run_fails_only_if_every_tenant_does(mmt, pool_file, status):
    file = pool_file("broken", script="sys.exit(1)")
    file.write_text(file.read_text().replace("max_trials = 2", ""))
    assert "Every tenant failed" in mmt("run", file, exit_code=1)
    mmt("add", file.parent / "run", pool_file("sound", file="other"))
    mmt("run", file)
    assert [tenant["state"] for tenant in status().values()] == ["failed", "finished"]


def test_values_are_toml_and_bare_words_are_text():
    typed = ["a=1e-3", "b=relu", 'c="1"', "d=true", "e={kind='random'}", "f=2024-01-02", "g=x=y"]
    expected = [0.001, "relu", "1", True, {"kind": "random"}, "2024-01-02", "x=y"]
    assert list(parse_assignments(typed).values()) == expected
    with pytest.raises(ValueError, match="shell"):
        parse_assignments(["searcher={kind=random}"])
