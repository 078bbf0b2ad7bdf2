import re
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mmt_scheduler.cli.app import app
from mmt_scheduler.cli.demo import run, tenants


def mmt(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_the_demo_tunes_every_tenant_and_says_little(monkeypatch, tmp_path):
    def until_four_trials_report(max_wallclock_time):
        return lambda status: sum(trial.count > 0 for trial in status.trial_metric_statistics.values()) >= 4

    monkeypatch.setattr(run, "StoppingCriterion", until_four_trials_report)
    result = mmt("demo", "--workers", 1, "--directory", tmp_path)
    assert result.exit_code == 0, result.output
    for tenant in tenants.demo_tenants():
        assert re.search(rf"^{tenant.name}: {tenant.metric} [\d.]+ \(trial \d.*\n  \w+=", result.stdout, re.MULTILINE)
    assert len([line for line in result.output.splitlines() if not line.startswith("After")]) < 25
    assert len(list(tmp_path.glob("trials/*/checkpoints/model.pickle"))) >= 3
    assert "Best checkpoint of digits-mlp" in mmt("status", tmp_path).stdout


def test_a_failed_trial_shows_its_error_and_fails_the_command(monkeypatch, tmp_path):
    for name in ("digits_mlp", "diabetes_boosting", "cancer_forest", "wine_svm"):
        monkeypatch.setattr(tenants.models, name, lambda config: sys.exit("out of memory"))
    monkeypatch.setattr(run, "StoppingCriterion", lambda **_: lambda status: status.num_trials_failed > 0)
    result = mmt("demo")
    assert result.exit_code == 1
    assert "failed:\nout of memory" in result.stderr
    assert "wine-svm: no result yet" in result.stdout


@pytest.mark.parametrize(
    ("option", "value"), [("--seconds", 0), ("--workers", 0), ("--directory", Path(__file__).parent)]
)
def test_bad_options_are_refused(option, value):
    result = mmt("demo", option, value)
    assert result.exit_code == 2
    assert option.strip("-") in result.stderr
