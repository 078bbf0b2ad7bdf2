import os
import signal

import pytest
from syne_tune.backend.trial_status import Status

from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.launch.report_log import REPORTS_PER_READ
from tests.processes import survivors, wait_for


@pytest.fixture
def make_backend(write_script, tmp_path):
    backends = []

    def make(body, directory="pool", **options):
        backends.append(LocalBackend(write_script(body, f"{len(backends)}.py"), **options))
        backends[-1].set_path(tmp_path / directory)
        return backends[-1]

    yield make
    for backend in backends:
        backend.stop_all()


def next_report(backend, trial_id=0):
    return wait_for(lambda: backend.fetch_status_results([trial_id])[1])[0][1]


def poll_to_the_end(backend, trial_id=0):
    """The final status, and each poll's reports."""
    polls = []

    def final_status():
        statuses, results = backend.fetch_status_results([trial_id])
        polls.append([report for _, report in results])
        return statuses[trial_id][1] != Status.in_progress and statuses[trial_id][1]

    return wait_for(final_status), polls


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", Status.stopped),
        ("os.kill(os.getpid(), signal.SIGTERM)", Status.stopped),
        ("signal.signal(signal.SIGHUP, signal.SIG_DFL); os.kill(os.getpid(), signal.SIGHUP)", Status.stopped),
        ("os.kill(os.getpid(), signal.SIGUSR1)", Status.failed),
        ("sys.exit(137)", Status.failed),
    ],
)
def test_a_lost_worker_is_told_from_a_failure_and_can_be_retried(make_backend, ending, status):
    backend = make_backend(f"report(epoch=1); {ending}")
    backend.start_trial({})
    for _ in range(2):
        final, polls = poll_to_the_end(backend)
        assert (final, sum(map(len, polls))) == (status, 1)
        backend.resume_trial(0)


def test_a_lost_runs_child_reports_too_late(make_backend):
    backend = make_backend("""
        if os.fork() == 0:
            signal.signal(signal.SIGTERM, lambda *_: (os.write(1, line(epoch=99).encode() + b"\\n"), os._exit(0)))
            report(parent=os.getppid())
        time.sleep(100)
    """)
    backend.start_trial({})
    os.kill(next_report(backend)["parent"], signal.SIGKILL)
    status, polls = poll_to_the_end(backend)
    assert '"epoch": 99' in "".join(backend.stdout(0))
    assert (status, any(polls)) == (Status.stopped, False)


def test_a_flood_comes_in_parts_and_none_is_lost_at_the_exit(make_backend):
    backend = make_backend("print('\\n'.join(line(epoch=epoch) for epoch in range(5_500)))")
    backend.start_trial({})
    status, polls = poll_to_the_end(backend)
    assert status == Status.completed
    assert max(map(len, polls)) <= REPORTS_PER_READ
    assert [report["epoch"] for poll in polls for report in poll] == list(range(5_500))


def test_all_runs_share_one_grace_period(make_backend, tmp_path):
    # Each leaves only once all three have been asked to, which ending them in turn would never allow.
    (tmp_path / "asked").mkdir()
    body = """
        def leave(*_):
            pathlib.Path(args.asked, str(os.getpid())).touch()
            while len(os.listdir(args.asked)) < 3:
                time.sleep(0.01)
            os.write(2, b"together")
            os._exit(0)

        signal.signal(signal.SIGTERM, leave)
        report()
        time.sleep(100)
    """
    backend = make_backend(body, grace_seconds=20)
    for _ in range(3):
        next_report(backend, backend.start_trial({"asked": str(tmp_path / "asked")}).trial_id)
    backend.stop_all()
    assert [backend.stderr(trial_id) for trial_id in range(3)] == [["together"]] * 3


def test_reports_that_no_poll_delivered_can_be_had_after_stopping_all(make_backend):
    backend = make_backend("report(epoch=1); time.sleep(100)")
    backend.start_trial({})
    wait_for(lambda: backend.stdout(0))
    backend.stop_all()
    assert [report["epoch"] for report in backend.last_reports(0)] == [1]
    assert backend.last_reports(0) == []


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs a device that is always full")
def test_a_full_disk_fails_only_that_start(make_backend):
    backend = make_backend("report(loss=1)")
    backend.trial_path(0).mkdir(parents=True)
    for name in ("config.json", "std.err"):
        (backend.trial_path(0) / name).symlink_to("/dev/full")
    backend.start_trial({})
    backend.start_trial({})
    assert [poll_to_the_end(backend, trial_id)[0] for trial_id in (0, 1)] == [Status.failed, Status.completed]
    assert "No space left" in backend.stderr(0)[0]


LEAVES_A_DAEMON = """
    code = "import os, time; os.fork() and os._exit(0); print(os.getpid(), flush=True); time.sleep(100)"
    daemon = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, start_new_session=True)
    report(pids=[os.getpid(), int(daemon.stdout.readline())])
    time.sleep(100)
"""


def test_recovery_ends_this_directorys_orphans_and_no_others(make_backend, tmp_path):
    dead, neighbour = make_backend(LEAVES_A_DAEMON), make_backend(LEAVES_A_DAEMON, "pool2")
    dead.start_trial({})
    neighbour.start_trial({})
    orphans, strangers = next_report(dead)["pids"], next_report(neighbour)["pids"]
    (tmp_path / "link").symlink_to(tmp_path / "pool")
    make_backend("", "link").recover({}, [])  # It was killed before any record of the trial.
    assert survivors(orphans + strangers) == strangers


@pytest.mark.skipif(not os.access("/proc/self/fd", os.R_OK), reason="needs /proc")
def test_recovery_finds_a_run_that_wiped_its_environment(make_backend):
    dead = make_backend("""
        code = f"import time; print({line(pid=os.getpid())!r}, flush=True); time.sleep(100)"
        os.execve(sys.executable, [sys.executable, "-c", code], {})
    """)
    dead.start_trial({})
    pid = next_report(dead)["pid"]
    make_backend("").recover({0: {}}, [0])
    assert survivors([pid]) == []


def test_recovery_returns_the_latest_runs_reports_and_carries_on(make_backend):
    body = "report(run=args.run); time.sleep(100)"
    dead = make_backend(body)
    dead.start_trial({"run": "first"})
    next_report(dead)
    dead.pause_trial(0)
    dead.resume_trial(0, {"run": "second"})
    wait_for(lambda: "second" in "".join(dead.stdout(0)))

    heir = make_backend(body)
    adopted, reports = heir.recover({0: {"run": "third"}, 1: {"run": "never started"}}, [0, 1])
    assert (adopted, [report["run"] for report in reports[0]], reports[1]) == (set(), ["second"], [])
    heir.resume_trial(0)
    heir.resume_trial(1)
    assert heir.start_trial({"run": "new"}).trial_id == 2
    assert [next_report(heir, trial_id)["run"] for trial_id in range(3)] == ["third", "never started", "new"]
    with pytest.raises(ValueError, match=r"trial_id=0 .* running already"):
        heir.resume_trial(0)


@pytest.mark.parametrize(("configs", "interrupted", "name"), [({1: {}}, [], "configs"), ({0: {}}, [1], "interrupted")])
def test_recovery_refuses_ids_that_do_not_fit(make_backend, configs, interrupted, name):
    with pytest.raises(ValueError, match=f"{name}=.1. is not valid"):
        make_backend("").recover(configs, interrupted)
