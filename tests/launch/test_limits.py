"""A run that takes too much fails alone, with the reason."""

import os
import signal
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmt_scheduler.launch.supervisor.sinks import CUT, STDOUT, FolderSink
from tests.backends.pools import Listener
from tests.processes import survivors


def test_a_long_log_keeps_its_head_its_tail_and_all_reports(run, write_script, tmp_path):
    script = write_script("print('first'); [(print('.' * 1000), report(loss=-n)) for n in range(300)]; print('last')")
    [trial] = run(entry_point=script, backend={"log_limit": 20_000}).trials().itertuples()
    log = (tmp_path / "run/trials/0/std.out").read_bytes()
    assert (trial.state, trial.value) == ("completed", -299)
    assert len(log) <= 20_000 and log.startswith(b"first") and log.endswith(b"last\n") and log.count(CUT) == 1


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 1500), min_size=1, max_size=12))
def test_what_a_log_keeps_is_the_outputs_own_head_and_tail(tmp_path_factory, sizes):
    folder, output = tmp_path_factory.mktemp("log"), b""
    for size in sizes:
        piece = bytes(65 + (len(output) + index) % 53 for index in range(size))
        FolderSink(folder, 1000).write(STDOUT, piece)
        output += piece
    log = (folder / STDOUT).read_bytes()
    head, cut, tail = log.partition(CUT)
    assert len(log) <= 1000
    assert (head == output[:250] and output.endswith(tail) and len(tail) >= 250) if cut else log == output


@pytest.mark.parametrize(
    ("body", "options", "reason"),
    [
        ("while True: print('.' * 1000)", {"backend": {"log_limit": 10_000}}, "printed over 500 kB"),
        ("while True: report(other=1)", {"backend": {"log_limit": 10_000}}, "reported over 100 kB"),
        (
            "os.mkdir(args.st_checkpoint_dir); open(args.st_checkpoint_dir + '/a', 'wb').truncate(2_000_000)",
            {"backend": {"checkpoint_limit": 1_000_000}},
            "took 2 MB, and checkpoint_limit is 1 MB",
        ),
        pytest.param(
            "os.fork() and time.sleep(1000); kept = b'x' * 150_000_000; time.sleep(1000)",
            {"memory": 0.1},
            "of memory, and its tenant declares 100 MB",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="memory is bounded on Linux"),
        ),
    ],
)
def test_a_run_past_a_bound_fails(run, write_script, tmp_path, body, options, reason):
    [trial] = run(entry_point=write_script(body), **options).trials().itertuples()
    assert trial.state == "failed" and reason in trial.reason
    assert not (tmp_path / "run/trials/0/checkpoints").exists()


def test_memory_that_forks_share_counts_once(run, write_script):
    body = """
        kept = b"x" * 60_000_000
        for _ in range(4):
            os.fork() or (time.sleep(0.4), os._exit(0))
        os.wait()
        report(loss=1)
    """
    assert run(entry_point=write_script(body), memory=0.2).trials()["state"][0] == "completed"


def test_a_pattern_that_never_ends_holds_up_only_its_own_run(run):
    command = ["{python}", "-c", "print('a' * 99); import time; time.sleep(1000)"]
    [trial] = run(command=command, report_pattern="(?P<loss>(a+)+b)", timeout=0.3).trials().itertuples()
    assert "timed out" in trial.reason


def test_a_program_that_buffers_its_output_is_heard_at_once(run):
    command = ["perl", "-e", 'print "round 2: 0.5\\n"; sleep 1000']
    pattern, curve = r"round (?P<round>\d+): (?P<loss>\S+)", {"resource_attr": "round", "max_resource": 2}
    assert run(command=command, report_pattern=pattern, finish_seconds=0, **curve).best("a").value == 0.5


def test_a_killed_supervisor_takes_its_runs_with_it_and_they_are_requeued(run, write_script):
    script = write_script("""
        if os.path.exists(args.st_checkpoint_dir):
            sys.exit(report(epoch=4, loss=0))
        os.mkdir(args.st_checkpoint_dir)
        import psutil
        report(epoch=2, loss=1, pid=os.getpid(), supervisor=psutil.Process().parent().ppid())
        time.sleep(1000)
    """)
    listener = Listener(lambda report: os.kill(report["supervisor"], signal.SIGKILL))
    curve = {"resource_attr": "epoch", "max_resource": 4, "grace_period": 4}
    assert run(entry_point=script, callbacks=[listener], **curve).best("a").value == 0
    assert survivors([listener.reports[0]["pid"]]) == []
