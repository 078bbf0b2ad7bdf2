"""What goes wrong in the course of weeks."""

import base64
import json
import os
import sys
import time
from functools import partial

import pytest
from syne_tune.backend.trial_status import Status

from mmt_scheduler import Tenant
from mmt_scheduler.backends.sagemaker.aws import Aws, Lapsed
from mmt_scheduler.journal import read_state
from tests.backends.pools import FOUR_EPOCHS, When, after, run_pool, tenant, waiting_at
from tests.backends.sagemaker.double import FastTimer
from tests.backends.sagemaker.driving import ONE_REPORT, RUNS_ON, finish, poll_past, poll_until, reported, started
from tests.backends.sagemaker.test_tuning import mmt, pool_file
from tests.processes import wait_for

pytestmark = pytest.mark.slow

TWO_EPOCHS = {"metric": "loss", "resource_attr": "epoch", "max_resource": 2, "grace_period": 2}
# It writes its second checkpoint while the first is on its way.
OVERWRITES = """
    files = [pathlib.Path(args.st_checkpoint_dir, name) for name in args.files.split()]
    if args.run == "second":
        report(found=[file.read_text() for file in files if file.exists()])
        sys.exit()
    for epoch in (1, 2):
        for file in files:
            file.write_text(str(epoch))
        report(epoch=epoch, loss=1 / epoch)
        while epoch == 1 and not os.path.exists(f"{files[0]}.sagemaker-upload{args.until}"):
            time.sleep(0.01)
"""


def overwriting(script, until):
    space = {"run": "first", "files": "model", "until": until}
    return Tenant("a", space, entry_point=script, **TWO_EPOCHS, finish_seconds=2)


def status_of(directory):
    [row] = json.loads(mmt("status", directory, "--json").stdout)["tenants"]
    return row


@pytest.mark.parametrize("code", ["ExpiredTokenException", "UnrecognizedClientException"])
def test_a_pool_holds_while_credentials_have_lapsed_and_then_goes_on(account, write_script, tmp_path, caplog, code):
    def steps(pool):
        pool.scheduler.pause_tenant("late")
        yield lambda: pool.seen("epoch") == [1, 2]
        account.refusal_of_credentials = code
        yield lambda: "credentials have lapsed" in caplog.text
        pool.scheduler.resume_tenant("late")
        gate.touch()
        yield after(9)
        assert len(pool.scheduler.trials()) == 1
        account.refusal_of_credentials = None

    gate, script = tmp_path / "gate", write_script(FOUR_EPOCHS, "code/train.py")
    tenants = [tenant(name, script, gate, timeout=8) for name in ("a", "late")]
    trials = run_pool(account, tenants, tmp_path / "run", When(steps), n_workers=2)
    assert trials["state"].tolist() == ["completed"] * 2 and trials["resource"].tolist() == [4, 4]
    assert caplog.text.count("credentials have lapsed") == caplog.text.count("credentials work again") == 1


@pytest.mark.parametrize("script", ["echo session is over >&2; exit 1", "echo '{\"Version\": 1, EXPIRED}'"])
def test_credentials_that_fail_to_refresh_are_read_anew(account, tmp_path, monkeypatch, script):
    expired = '"AccessKeyId": "a", "SecretAccessKey": "b", "Expiration": "2001-01-01T00:00:00Z"'
    (tmp_path / "refresh.sh").write_text(script.replace("EXPIRED", expired))
    (config := tmp_path / "config").write_text(
        f"[profile {tmp_path.name}]\ncredential_process = sh {tmp_path}/refresh.sh"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(config))
    aws = Aws("us-east-1", tmp_path.name, FastTimer())
    with pytest.raises(Lapsed):
        aws.call("describe_log_streams", logGroupName="/aws/sagemaker/TrainingJobs")
    config.write_text(f"[profile {tmp_path.name}]\naws_access_key_id = a\naws_secret_access_key = b")
    aws.insist(partial(aws.call, "describe_log_streams", logGroupName="/aws/sagemaker/TrainingJobs"))
    assert aws.lapsed_at is None


def test_waits_for_capacity_are_not_worker_time_and_are_held_against_nobody(account, write_script, tmp_path):
    def steps(pool):
        for count in range(1, 6):
            yield lambda count=count: len(account.jobs) == count
            account.jobs[-1].stop("MaxWaitTimeExceeded")
        yield after(9)
        account.may_start.set()
        yield lambda: waiting_at(gate) and account.objects(account.jobs[-1].uri).get("epoch") == b"2"
        account.may_start.clear()
        account.jobs[-1].interrupt()
        yield after(9)
        gate.touch()
        account.may_start.set()

    account.may_start.clear()
    gate, script = tmp_path / "gate", write_script(FOUR_EPOCHS, "code/train.py")
    spot = tenant("a", script, gate, timeout=8, backend_options={"spot": True})
    [trial] = run_pool(account, [spot], tmp_path / "run", When(steps)).itertuples()
    assert (trial.state, trial.resource, len(account.jobs)) == ("completed", 4, 6) and trial.worker_seconds > 0


def test_a_file_overwritten_during_its_upload_gets_there_and_nothing_hurries_it(account, write_script, tmp_path):
    account.upload_seconds = lambda name: 2 * (name == "model")
    [trial] = run_pool(account, [overwriting(write_script(OVERWRITES), "ing")], tmp_path / "run").itertuples()
    best = status_of(tmp_path / "run")
    assert (account.objects(best["checkpoint"])["model"], best["checkpoint_resource"]) == (b"2", 2)
    assert (trial.state, trial.reason, account.calls["StopTrainingJob"]) == ("completed", "", 0)


def test_a_checkpoint_whose_upload_was_cut_off_is_not_handed_over(account, write_script, tmp_path, caplog):
    account.upload_seconds = lambda name: 600 * (name == "model" and name in account.objects(account.jobs[0].uri))
    run_pool(partial(account, sync_seconds=2), [overwriting(write_script(OVERWRITES), "ed")], tmp_path / "run")
    assert account.objects(account.jobs[0].uri)["model"] == b"1"
    assert status_of(tmp_path / "run")["checkpoint"] is None and "was not seen to reach S3" in caplog.text


@pytest.mark.parametrize(("files", "found"), [("model", ["1"]), ("model optimiser", [])])
def test_a_resumed_script_never_gets_a_mixture_of_steps(account, write_script, files, found):
    account.upload_seconds = lambda name: 600 * (name == "model" and name in account.objects(account.jobs[0].uri))
    backend = account(write_script(OVERWRITES), sync_seconds=2)
    config = {"run": "first", "files": files, "until": "ed"}
    backend.start_trial(config)
    finish(backend)
    backend.resume_trial(0, config | {"run": "second"})
    finish(backend)
    assert backend._trial_dict[0].metrics[-1]["found"] == found
    assert "lacks 'model'" in "".join(backend.stdout(0))


def test_an_interrupted_function_resumes_from_a_whole_step_however_slow_the_uploads(account, tmp_path):
    def train(config, trial):
        files = [trial.checkpoint_dir / name for name in ("model", "optimiser")]
        found = {file.read_text() for file in files} if trial.resume_from else {"0"}
        assert found == {str(trial.resume_from)}
        for epoch in range(trial.resume_from + 1, 1000):
            time.sleep(0.1)
            for file in files:
                file.write_text(str(epoch))
            trial.report(epoch=epoch, resumed_from=trial.resume_from)

    account.upload_seconds = lambda name: 0.25
    backend = started(account, train, spot=True)
    [job] = account.jobs
    for count in range(1, 4):
        index = account.objects(job.uri).get(".mmt-steps/steps.json")
        wait_for(lambda index=index: account.objects(job.uri).get(".mmt-steps/steps.json") != index)
        time.sleep(0.4 * count)
        job.interrupt()
        poll_until(backend, lambda count=count: "".join(backend.stdout(0)).count('"started"') > count)
    heard = len(reported(backend))
    poll_until(backend, lambda: len(reported(backend)) > heard)
    assert max(reported(backend, key="resumed_from")) > 0 and "Traceback" not in "".join(backend.stdout(0))


def test_a_script_for_the_toolkit_finds_its_variables_and_syne_tunes_helpers(account, write_script):
    script = write_script("""
        from syne_tune.utils import add_checkpointing_to_argparse, load_config_json, parse_bool

        names = ["SM_NUM_GPUS", "SM_HOSTS", "SM_CURRENT_HOST", "SM_HPS", "SM_HP_LR", "SM_CHANNELS"]
        pathlib.Path(os.environ["SM_MODEL_DIR"], "model").touch()
        hosts = json.loads(os.environ["SM_TRAINING_ENV"])["hosts"]
        report(epoch=[parse_bool(args.on), *map(os.environ.get, names), hosts])
    """)
    backend = account(script, channels={"train": f"{account.s3_uri}/data/"})
    backend.start_trial({"lr": -0.5, "on": True})
    assert finish(backend) == Status.completed
    hps = '{"lr": -0.5, "on": true}'
    assert reported(backend) == [[True, "0", '["algo-1"]', "algo-1", hps, "-0.5", '["train"]', ["algo-1"]]]


def test_requirements_come_from_the_code_artifact_repository(account, write_script, tmp_path):
    (tmp_path / "requirements.txt").write_text("our-own-package")
    account.python = sys.executable  # an image with boto3
    env = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    env |= {"PIP_CONFIG_FILE": os.devnull, "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    env["CA_REPOSITORY_ARN"] = "arn:aws:codeartifact:us-east-1:123456789012:repository/ours/packages"
    backend = account(write_script(ONE_REPORT), env=env)
    backend.start_trial({})
    assert finish(backend) == Status.failed
    [asked] = [request for request in account.requests if request.path.startswith("/pypi/")]
    assert asked.path == "/pypi/packages/simple/our-own-package/"
    assert asked.headers["Authorization"] == f"Basic {base64.b64encode(b'aws:a/token').decode()}"
    assert "token" not in "".join(backend.stdout(0))


def test_the_next_job_waits_for_a_warm_instance_that_is_about_to_be_free(account, write_script):
    backend = started(account, write_script(RUNS_ON), keep_alive_seconds=21_600)
    account.may_end.clear()
    backend.stop_trial(0)
    for _ in range(2):
        backend.start_trial({})
    poll_until(backend, lambda: reported(backend, 2))
    poll_past(backend, account, "DescribeTrainingJob")
    assert len(account.jobs) == 2
    account.may_end.set()
    poll_until(backend, lambda: reported(backend, 1))
    assert account.jobs[0].description["WarmPoolStatus"]["ReusedByJob"] == account.jobs[2].name


def test_the_pool_does_not_wait_for_s3(account, write_script, tmp_path):
    def steps(pool):
        pool.scheduler.pause_tenant("late")
        yield lambda: len(waiting_at(gate)) == 2
        account.s3_is_answering.clear()
        pool.scheduler.resume_tenant("late")
        pool.scheduler.cancel_tenant("stopped")
        yield after(2)
        gate.touch()
        yield lambda: 4 in pool.seen("epoch")
        account.s3_is_answering.set()

    gate, key = tmp_path / "gate", {"request": {"OutputDataConfig": {"KmsKeyId": "key"}}}
    tenants = [tenant(name, write_script(FOUR_EPOCHS, f"{name}/train.py"), gate) for name in ("a", "stopped", "late")]
    trials = run_pool(partial(account, **key), tenants, tmp_path / "run", When(steps), n_workers=3)
    assert dict(trials[["tenant", "state"]].values) == {"a": "completed", "stopped": "stopped", "late": "completed"}
    uploads = [request for request in account.requests if request.method == "PUT"]
    assert {request.headers["x-amz-server-side-encryption-aws-kms-key-id"] for request in uploads} == {"key"}


def test_runs_that_end_together_are_all_wound_down_without_waiting_for_s3(account, write_script):
    backend = account(write_script(ONE_REPORT))
    for trial_id in range(2):
        backend.start_trial({})
        finish(backend, trial_id)
    account.s3_is_answering.clear()
    assert [backend.wind_down(trial_id) for trial_id in range(2)] == [False, False]
    account.s3_is_answering.set()
    left = {0, 1}
    wait_for(lambda: left.difference_update([*filter(backend.wind_down, left)]) or not left)


def test_logs_and_the_best_model_are_fetched_with_the_pools_region_and_profile(account, tmp_path, monkeypatch):
    (tmp_path / "train.py").write_text(
        "import os\n"
        "def train(config, trial):\n"
        "    for epoch, loss in ((1, 0.1), (2, 0.2)):\n"
        "        (trial.checkpoint_dir / 'model').write_text(str(epoch))\n"
        "        trial.report(epoch=epoch, loss=loss)\n"
        "    print('\\x1b[1mdone')\n"
    )
    (tmp_path / "config").write_text("[profile team]\naws_access_key_id = TEAM\naws_secret_access_key = b")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    monkeypatch.setattr("mmt_scheduler.backends.sagemaker.backend.Timer", FastTimer)
    file = pool_file(account, tmp_path, 'resource_attr = "epoch"\nmax_resource = 2\ngrace_period = 2')
    ours = '[backend]\nregion = "us-east-1"\nprofile = "team"'
    file.write_text(file.read_text().replace("train.py", "train:train").replace("[backend]", ours))
    assert mmt("run", file).exit_code == 0 and read_state(tmp_path / "run").trial(0).resource == 2

    account.requests.clear()
    assert "\ndone\n" in mmt("logs", tmp_path / "run", 0).stdout
    assert mmt("best", tmp_path / "run", "a b", "-o", tmp_path / "best").exit_code == 0
    assert {path.name: path.read_text() for path in (tmp_path / "best").iterdir()} == {"model": "1"}
    signatures = [request.headers["Authorization"] for request in account.requests]
    assert signatures and all("=TEAM/" in signature and "/us-east-1/" in signature for signature in signatures)
