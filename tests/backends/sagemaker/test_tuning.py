import itertools
import json
import shlex
import subprocess
import sys
from contextlib import closing

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.config_space import uniform
from syne_tune.optimizer.baselines import RandomSearch
from typer.testing import CliRunner

from benchmarks.speed import polling
from mmt_scheduler.cli.app import app
from mmt_scheduler.journal import Journal
from mmt_scheduler.pool.events import Reported
from tests.backends.sagemaker.double import IMAGE, ROLE, FastTimer
from tests.backends.sagemaker.instance import BILLED_SECONDS
from tests.backends.sagemaker.service_model import violations

SCRIPT = "report(loss=float(args.x), st_worker_time=0.0)"
TENANT = """
[[tenant]]
name = "a b"
entry_point = "train.py"
metric = "loss"
searcher = "random"
max_trials = 2
config_space = { x = { uniform = [0, 1] }, label = "it's" }
"""
STATUS_WITHOUT_BOTO3 = "import sys; sys.modules['boto3'] = None; from mmt_scheduler.cli import main; main()"


def mmt(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def pool_file(account, tmp_path, extra=""):
    backend = {"kind": "sagemaker", "s3_uri": account.s3_uri, "image": IMAGE, "role": ROLE}
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in backend.items())
    (tmp_path / "pool.toml").write_text(f'directory = "run"\nworkers = 2\n[backend]\n{keys}{TENANT}{extra}')
    return tmp_path / "pool.toml"


@pytest.mark.slow
def test_the_stock_tuner_leaves_no_job_running(account, write_script):
    scheduler, stop = RandomSearch({"x": uniform(0, 1)}, ["loss"]), StoppingCriterion(max_num_trials_completed=2)
    tuner = Tuner(account(write_script(SCRIPT)), scheduler, stop, 2, sleep_time=0.02, start_jobs_without_delay=False)
    tuner.run()
    assert tuner.tuning_status.num_trials_completed > 2 and all(job.has_ended for job in account.jobs)


@pytest.mark.slow
def test_a_pool_file_runs_and_status_shows_the_bill(account, write_script, tmp_path, monkeypatch):
    write_script(SCRIPT)
    monkeypatch.setattr("mmt_scheduler.backends.sagemaker.backend.Timer", FastTimer)
    assert mmt("run", pool_file(account, tmp_path)).exit_code == 0
    assert f"Billed to a b: {2 * BILLED_SECONDS} s" in mmt("status", tmp_path / "run").stdout
    command = [sys.executable, "-c", STATUS_WITHOUT_BOTO3, "status", tmp_path / "run", "--json"]
    [tenant] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["tenants"]
    assert tenant["billed_seconds"] == 2 * BILLED_SECONDS
    assert tenant["checkpoint"].startswith(account.s3_uri)
    # The script's own timer reads 0, so all the time that its jobs took must count as start-up.
    with closing(Journal(tmp_path / "run")) as journal:
        reports = [event for event in journal.events({}) if isinstance(event, Reported)]
    assert len(reports) == 2 and all(report.startup > report.seconds == 0 for report in reports)


def test_a_dry_run_prints_the_request_and_touches_nothing(account, write_script, tmp_path):
    write_script(SCRIPT)
    file = pool_file(account, tmp_path, 'backend_options = { instance_type = "ml.g5.xlarge" }')
    account.calls.clear()
    title, _, text = mmt("run", file, "--dry-run").stdout.partition("\n")
    request = json.loads(text)
    assert title == "# a b" and request["ResourceConfig"]["InstanceType"] == "ml.g5.xlarge"
    assert violations("CreateTrainingJob", request) == []
    assert not account.calls and not (tmp_path / "run").exists()

    refused = mmt("run", pool_file(account, tmp_path, "backend_options = { spott = true }"), "--dry-run")
    assert refused.exit_code == 2 and "did you mean 'spot'" in refused.stderr


def test_a_local_dry_run_prints_the_command_line(write_script, tmp_path):
    script = write_script(SCRIPT)
    (tmp_path / "pool.toml").write_text(TENANT)
    words = shlex.split(mmt("run", tmp_path / "pool.toml", "--dry-run").stdout, comments=True)
    assert words[:2] == [sys.executable, str(script)]
    assert {"--x": "0.5", "--label": "it's", "--tenant": "a b"}.items() <= dict(itertools.pairwise(words)).items()
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_a_hundred_workers_stay_within_the_request_rates():
    outcome = polling.simulate(workers=100, seconds=400, run_seconds=150)
    assert len(outcome.delays) > 100
    for operation, limit in polling.DOCUMENTED_LIMITS.items():
        assert 0 < polling.peak_rate(outcome.calls[operation]) < limit
