import os
import signal
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from benchmarks.reliability.served_pool import ServedPool
from mmt_scheduler.cli.app import app
from mmt_scheduler.journal import is_running
from mmt_scheduler.web import ApiError, Client
from tests.processes import wait_for

POOL = """
workers = 0
directory = "run"

[[tenant]]
name = "a"
own_workers = true
metric = "loss"
resource_attr = "epoch"
max_resource = 9
rule = "none"
config_space = { x = { uniform = [0, 1] } }
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "pool.toml").write_text(POOL)
    return tmp_path / "pool.toml"


def mmt(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.slow
def test_leases_results_and_tokens_survive_a_kill(file):
    server = ServedPool(file)
    try:
        assert f"{server.url}/#token={server.token}" in server.greeting
        client = Client(server.url, server.token)
        lease = client.ask("w")
        assert lease.measure(0.5, 1)
        server.kill()
        server.start()
        assert "#token" not in server.greeting
        assert client.ask("w").number == lease.number
        assert lease.measure(0.5, 1)
        assert lease.complete(0.25, 2)
        assert [result["value"] for result in client.trial(lease.trial_id)["curve"]] == [0.5, 0.25]

        replacement = mmt("token", file.parent / "run").stdout.strip()
        assert len(Client(server.url, replacement).tenants()) == 1
        with pytest.raises(ApiError, match="401"):
            client.tenants()
        assert server.stop() == 128 + signal.SIGTERM
    finally:
        server.kill()


@pytest.mark.slow
def test_no_token_is_printed_into_systemds_journal(file):
    with (file.parent / "journal").open("w") as journal:
        status = os.fstat(journal.fileno())
        env = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        command = [sys.executable, "-m", "mmt_scheduler", "serve", file, "--port", "0"]
        with subprocess.Popen(command, stdout=journal, env=env) as server:
            try:
                greeting = wait_for((file.parent / "journal").read_text)
            finally:
                server.terminate()
    assert ("mmt token" in greeting, "token=" in greeting) == (True, False)


def test_a_port_in_use_is_refused_and_the_directory_let_go(file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = mmt("serve", file, "--port", taken.getsockname()[1])
    assert (result.exit_code, "cannot be listened on" in result.stderr) == (2, True)
    assert not is_running(file.parent / "run")


def test_run_points_to_serve_for_own_workers(file):
    assert "use 'mmt serve'" in mmt("run", file).stderr


def test_without_the_extra_the_error_says_how_to_get_it(file, monkeypatch):
    monkeypatch.delitem(sys.modules, "mmt_scheduler.web.server")
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[web]'" in mmt("serve", file).stderr
