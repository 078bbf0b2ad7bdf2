"""What is learned from a history, and what the user is told of it."""

import logging
import math

import pandas as pd
import pytest
from typer.testing import CliRunner

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.cli.app import app
from mmt_scheduler.history import read_history
from tests.history.learning import learned
from tests.toys import bowl, curve_of, keep_up, plain_tenant, tenant, tune


def chatty(metric, other):
    def curve(config):
        for report in curve_of(metric=metric)(config):
            yield {"epoch": report["epoch"], other: 5.0, "seconds": report["seconds"] - 0.5}
            yield report

    return curve


def results(ledger):
    return sorted((t.config["x"], *t.losses) for t in ledger.trials.values() if t.losses)


@pytest.mark.parametrize("other", ["train_loss", "loss"])
@pytest.mark.parametrize("make", [tenant, plain_tenant])
def test_reports_without_the_metric_are_skipped_as_they_are_live(make, other, tmp_path):
    scheduler = MultiTenantScheduler([make(metric="error")], random_seed=0)
    keep_up(scheduler, chatty("error", other), seconds=40.7, directory=tmp_path)
    today = make("renamed", metric="error"), plain_tenant("another", metric="loss", space={"z": 1})
    [ledger] = learned(tmp_path / "results.csv.zip", *today)
    assert results(ledger) == results(scheduler._pool.state.study("a").ledger)
    assert all(math.isfinite(one.loss) for one in ledger.observations)


def test_a_trial_that_reported_only_nan_is_still_a_failure():
    scheduler = MultiTenantScheduler([tenant(max_trials=8, searcher="random")], random_seed=0)
    reports = tune(scheduler, curve_of(lambda config: math.nan if config["x"] > 0.5 else bowl(config)))
    [ledger] = learned(reports, tenant())
    assert {one.trial.config["x"] > 0.5: math.isinf(one.loss) for one in ledger.observations} == {
        True: True,
        False: False,
    }


def test_nan_written_out_is_a_result_and_a_blank_is_none(tmp_path):
    (tmp_path / "past.csv").write_text("trial,x,epoch,loss\n0,.1,1,\n0,.1,1,3\n0,.1,2,nan\n0,.1,3,\n1,.2,1,\n")
    assert read_history(tmp_path / "past.csv", [tenant()]).loss.fillna(-1).tolist() == [3, -1]


def test_an_export_has_failures_but_no_trial_that_has_yet_to_report():
    trials = {"trial_id": [0, 1, 2], "state": ["completed", "failed", "running"], "config_x": [0.1, 0.2, 0.3]}
    reported = dict.fromkeys(["value", "resource", "last_resource"], (9, None, None))
    export = pd.DataFrame(trials | reported).assign(metric="loss", resource_attr="epoch", worker_seconds=1, reason="")
    [ledger] = learned(export.assign(throughput=7), tenant())
    assert [trial.state for trial in ledger.trials.values()] == ["completed", "failed"]


def test_a_table_without_a_header_lacks_the_metric(tmp_path):
    (tmp_path / "past.csv").write_text("0,0,0,0.5\n1,0,0,0.7\n")
    with pytest.raises(ValueError, match="no column is a tenant's metric"):
        read_history(tmp_path / "past.csv", [tenant()])


def test_each_source_says_what_it_gave_and_one_that_gave_nothing_says_why(caplog):
    good = pd.DataFrame({"x": [0.1, 0.2, 50], "y": 0.5, "loss": 1})
    unlike = good.set_axis(["rate", "depth", "loss"], axis="columns")
    with caplog.at_level(logging.INFO, "mmt_scheduler"), pytest.warns(UserWarning) as warned:
        scheduler = MultiTenantScheduler([plain_tenant()], history=[good, unlike, good.assign(x=50)])
        scheduler.add_tenant(plain_tenant("b", {"rate": plain_tenant().config_space["x"]}))
    assert caplog.messages == [f"History: history[{index}] gave 2 of its 3 trials." for index in (0, 1)]
    lacking, outside = (str(warning.message) for warning in warned)
    assert "history[1] gave 0 of its 3 trials: it has no column for ['x', 'y'] of 'a', but ['rate', 'depth']" in lacking
    assert "history[2] gave 0 of its 3 trials: their values lie outside the space of 'a'" in outside


POOL = """
history = [{ source = "study.csv", columns = { mae = "value" } }, "other.csv"]
[[tenant]]
name = "a"
entry_point = "train.py"
metric = "mae"
config_space.lr.uniform = [0, 1]
"""


def test_a_pool_file_says_which_column_is_meant_and_the_command_what_came_of_it(tmp_path):
    files = {"pool.toml": POOL, "train.py": "", "study.csv": "value,params_lr\n3,.1\n", "other.csv": "mae,depth\n1,2\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = CliRunner().invoke(app, ["run", str(tmp_path / "pool.toml"), "--dry-run"])
    gave, warning = result.stderr.splitlines()
    assert result.exit_code == 0 and gave.endswith("study.csv gave 1 of its 1 trials.")
    assert warning.startswith("Warning: ") and "other.csv gave 0 of its 1 trials" in warning
