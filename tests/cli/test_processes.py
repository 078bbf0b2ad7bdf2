"""A controller in its own process, changed and signalled from this one."""

import signal
import subprocess
import sys
import time

import pytest

MMT = [sys.executable, "-m", "mmt_scheduler"]
HANGS = "report(epoch=1, loss=1.0)\ntime.sleep(600)"


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def controller(pool_file, status, tmp_path):
    """Runs a pool whose only worker is held by a trial that has reported once."""
    command = [*MMT, "run", pool_file("slow", script=HANGS)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: (tmp_path / "run/trials/0").exists() or process.poll() is not None)
            wait_until(lambda: status()["slow"]["best"])
            yield process
        finally:
            process.terminate()


def test_a_running_pool_takes_changes_from_another_process(controller, mmt, pool_file, status, tmp_path):
    run = tmp_path / "run"
    assert "slow: running on 1 worker" in mmt("status", run)
    assert "already running" in mmt("run", tmp_path / "pool.toml", exit_code=2)
    assert mmt("add", run, pool_file("quick", file="more")) == "Added quick.\n"
    mmt("stop", run, 0)
    mmt("cancel", run, "slow")
    output, errors = controller.communicate(timeout=120)
    assert (controller.returncode, errors) == (0, "")
    assert "quick: loss -" in output
    assert [tenant["state"] for tenant in status().values()] == ["cancelled", "finished"]
    assert "stopped on request" in mmt("trials", run)


@pytest.mark.parametrize(("number", "exit_code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_says_how_to_continue(controller, tmp_path, number, exit_code):
    controller.send_signal(number)
    output, errors = controller.communicate(timeout=120)
    assert controller.returncode == exit_code
    assert errors == f"Interrupted. To continue: mmt run {tmp_path / 'pool.toml'}\n"
    assert "slow: loss 1 (trial 0, epoch 1)" in output


def test_status_does_not_build_the_pool_files_models(mmt, pool_file, tmp_path):
    mmt("run", pool_file("quick"))
    command = [sys.executable, "-X", "importtime", *MMT[1:], "status", tmp_path / "run"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "mmt_scheduler.journal" in imports
    assert "pool_settings" not in imports  # typer may load pydantic itself
