import dill
import pytest
from syne_tune.backend.trial_status import Status

from mmt_scheduler import Tenant
from tests.backends.sagemaker.double import EMPTY_PAGE, LOST_REPLY
from tests.backends.sagemaker.driving import (
    ONE_REPORT,
    RUNS_ON,
    finish,
    poll_past,
    poll_until,
    reported,
    started,
    status,
)
from tests.backends.sagemaker.instance import BILLED_SECONDS, IDLE_SECONDS
from tests.processes import wait_for

TENANT = Tenant("a", {"x": 1}, metric="loss")
SAVES_WHEN_STOPPED = """
saved = pathlib.Path(args.st_checkpoint_dir, "state")
signal.signal(signal.SIGTERM, lambda *_: (saved.write_text("2"), report(epoch=99), sys.exit()))
report(epoch=int(saved.read_text()) if saved.exists() else 1)
for _ in range(6000):
    time.sleep(0.1)
"""


def test_a_script_gets_its_values_files_and_reporter_in_a_bare_image(account, write_script):
    write_script("ANSWER = 42", "sibling.py")
    write_script("", ".secret.py")
    script = write_script("""
        import sibling
        from syne_tune import Reporter
        data = pathlib.Path(os.environ["SM_CHANNEL_TRAIN"], "rows").read_text()
        Reporter()(seen=[vars(args), sibling.ANSWER, data, os.path.exists(".secret.py")])
    """)
    account.put(f"{account.s3_uri}/data/rows", b"1,2")
    account.event_length = 97
    config = {"a": "$HOME; 'é' \"x\"\n`id`", "empty": "", "sagemaker_x": "1e3", "minus": -1e-5, "long": "x " * 3000}
    backend = account(script, channels={"train": f"{account.s3_uri}/data/"})
    backend.start_trial(config)
    assert finish(backend) == Status.completed
    [[values, *others]] = reported(backend, key="seen")
    assert {name: values[name] for name in config} == {name: str(value) for name, value in config.items()}
    assert others == [42, "1,2", False]


def test_a_resume_and_a_copy_wait_for_the_stopping_job_and_the_tuner_does_not(account, write_script):
    backend = started(account, write_script(SAVES_WHEN_STOPPED))
    account.may_end.clear()
    backend.pause_trial(0)
    assert backend.busy_trial_ids() == [(0, Status.stopping)]
    backend.start_trial({}, checkpoint_trial_id=0)
    backend.resume_trial(0)
    poll_past(backend, account, "DescribeTrainingJob")
    assert len(account.jobs) == 1
    account.may_end.set()
    poll_until(backend, lambda: reported(backend, 0)[1:] and reported(backend, 1))
    assert (reported(backend, 0), reported(backend, 1)) == ([1, 2], [2])


def test_a_checkpoint_is_deleted_once_its_job_has_ended_and_no_other_with_it(account, write_script):
    backend = started(account, write_script(SAVES_WHEN_STOPPED))
    account.put(backend.checkpoint_uri(0).removesuffix("/") + "0/state", b"of another trial")
    backend.stop_trial(0)
    backend.delete_checkpoint(0)
    backend.stop_all()
    assert list(account.objects(f"{account.s3_uri}/checkpoints/").values()) == [b"of another trial"]


def test_throttling_and_lost_replies_make_no_second_job(account, write_script):
    account.faults["CreateTrainingJob"] += ["ThrottlingException", LOST_REPLY, "ThrottlingException"]
    for operation in ("DescribeTrainingJob", "DescribeLogStreams", "GetLogEvents"):
        account.faults[operation] += ["ThrottlingException"] * 2
    account.faults["DescribeTrainingJob"].append("ValidationException")
    backend = started(account, write_script(ONE_REPORT))
    assert finish(backend) == Status.completed
    assert (len(account.jobs), account.calls["CreateTrainingJob"], reported(backend)) == (1, 4, [1])


def test_a_job_whose_creation_was_never_confirmed_is_stopped(account, write_script):
    account.faults["CreateTrainingJob"].append(LOST_REPLY)
    account.faults["StopTrainingJob"].append("ThrottlingException")
    backend = account(write_script(RUNS_ON))
    backend.start_trial({})
    poll_until(backend, lambda: account.jobs)
    backend.stop_all()
    assert [job.status for job in account.jobs] == ["Stopped"]


@pytest.mark.parametrize("limit", ["quota", "max_jobs"])
def test_a_stopping_job_holds_its_place(account, write_script, limit):
    account.quota = 1 if limit == "quota" else 9
    backend = started(account, write_script(RUNS_ON), max_jobs=1 if limit == "max_jobs" else None, quota_seconds=0)
    account.may_end.clear()
    backend.stop_trial(0)
    backend.start_trial({})
    poll_past(backend, account, "DescribeTrainingJob")
    assert len(account.jobs) == 1 and not backend.has_room(TENANT)
    account.may_end.set()
    poll_until(backend, lambda: reported(backend, 1))
    assert backend.has_room(TENANT) == (limit == "quota")


@pytest.mark.parametrize(
    ("change", "options", "ending", "reason"),
    [
        ({"quota": 0}, {}, Status.failed, "is 0 Instances"),
        ({"start_failure": "CapacityError: none"}, {}, Status.stopped, "CapacityError"),
        ({"start_failure": "ClientError: no such image"}, {}, Status.failed, "no such image"),
        ({}, {"s3_uri": "s3://no-such-bucket"}, Status.failed, "NoSuchBucket"),
    ],
)
def test_a_job_that_cannot_start_says_why(account, write_script, change, options, ending, reason):
    vars(account).update(change)
    backend = account(write_script(ONE_REPORT), **options)
    backend.start_trial({})
    assert finish(backend) == ending
    assert reason in backend.log_location(0) and reason in backend.stderr(0)[-1]


def test_waiting_for_quota_has_an_end(account, write_script):
    account.faults["CreateTrainingJob"] += ["ResourceLimitExceeded"] * 100
    backend = account(write_script(ONE_REPORT), quota_seconds=1)
    backend.start_trial({})
    assert finish(backend) == Status.failed and account.calls["CreateTrainingJob"] == 2


@pytest.mark.parametrize(("why", "ending"), [("MaxRuntimeExceeded", "Failed"), ("MaxWaitTimeExceeded", "Stopped")])
def test_a_timeout_fails_a_trial_and_a_lack_of_spot_instances_loses_it(account, write_script, why, ending):
    backend = started(account, write_script(RUNS_ON))
    account.jobs[0].stop(why)
    assert finish(backend) == ending


def test_a_job_whose_log_is_forbidden_is_not_left_to_run(account, write_script):
    account.faults["DescribeLogStreams"].append("AccessDeniedException")
    backend = account(write_script(RUNS_ON))
    backend.start_trial({})
    assert finish(backend) == Status.failed
    poll_until(backend, lambda: account.jobs[0].has_ended)


def test_a_trial_lasts_until_its_late_lines_have_come(account, write_script):
    account.logs_are_late = True
    backend = account(write_script(ONE_REPORT), late_seconds=1e9)
    backend.start_trial({})
    poll_until(backend, lambda: backend.billed_seconds()[""])
    poll_past(backend, account, "DescribeLogStreams")
    assert status(backend) == Status.in_progress
    account.logs_are_late = False
    assert (finish(backend), reported(backend)) == (Status.completed, [1])


def test_empty_pages_and_expired_tokens_neither_lose_nor_repeat_reports(account, write_script):
    backend = started(account, write_script(RUNS_ON))
    account.faults["GetLogEvents"] += [EMPTY_PAGE, EMPTY_PAGE, "InvalidParameterException"]
    account.log(f"{account.jobs[0].name}/algo-1-1700000001", '[tune-metric]: {"epoch": 2}')
    account.log(f"{account.jobs[0].name}0/algo-1-1700000001", '[tune-metric]: {"epoch": "of another job"}')
    poll_past(backend, account, "GetLogEvents", calls=8)
    assert reported(backend) == [1, 2]


def test_an_interrupted_spot_job_goes_on_in_a_new_stream(account, write_script):
    script = write_script("""
        saved = pathlib.Path(args.st_checkpoint_dir, "state")
        if saved.exists():
            report(epoch=2)
        else:
            saved.write_text("1"); report(epoch=1); time.sleep(600)
    """)
    backend = started(account, script, spot=True)
    wait_for(lambda: backend.checkpoint_bytes(0))
    account.jobs[0].interrupt()
    assert (finish(backend), reported(backend)) == (Status.completed, [1, 2])


def test_exit_releases_warm_instances_and_keeps_the_last_reports_and_the_bill(account, write_script):
    backend = started(account, write_script(SAVES_WHEN_STOPPED), keep_alive_seconds=600)
    backend.stop_all()
    assert account.jobs[0].description["WarmPoolStatus"]["Status"] == "Terminated"
    assert [report["epoch"] for report in backend.last_reports(0)] == [99]
    assert backend.billed_seconds() == {"a": BILLED_SECONDS + IDLE_SECONDS}


def test_exit_names_a_job_that_will_not_end(account, write_script, caplog):
    backend = started(account, write_script(RUNS_ON), exit_seconds=0)
    account.may_end.clear()
    backend.stop_all()
    assert account.jobs[0].status == "Stopping" and account.jobs[0].name in caplog.text


def test_the_next_controller_adopts_wanted_jobs_and_stops_the_others(account, write_script):
    script = write_script(RUNS_ON)
    first = started(account, script)
    first.start_trial({})
    poll_until(first, lambda: reported(first, 1))
    account.quota = 2
    first.start_trial({})

    second = account(script)
    second.set_path(str(first.local_path))
    recovery = second.recover({0: {}, 1: {}, 2: {}}, {0, 2})
    assert recovery.adopted == {0}
    assert {trial: len(reports) for trial, reports in recovery.reports.items()} == {0: 1, 2: 0}
    assert second.checkpoint_uri(1) == first.checkpoint_uri(1)
    second.resume_trial(2)
    poll_until(second, lambda: reported(second, 2))
    assert [job.status for job in account.jobs] == ["InProgress", "Stopped", "InProgress"]
    assert reported(second, 0) == []


def test_a_loaded_copy_stops_even_the_jobs_started_after_it_was_saved(account, write_script):
    backend = started(account, write_script(RUNS_ON))
    saved = dill.dumps(backend)
    backend.start_trial({})
    poll_until(backend, lambda: len(account.jobs) == 2)
    loaded = dill.loads(saved)
    assert status(loaded) == Status.stopped and account.calls["StopTrainingJob"] == 0
    poll_until(loaded, lambda: all(job.has_ended for job in account.jobs))
