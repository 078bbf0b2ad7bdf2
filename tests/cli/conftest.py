import json

import pytest
from typer.testing import CliRunner

from mmt_scheduler.cli.app import app
from tests.served import Served, require_sandbox

TENANT = """
[[tenant]]
name = {name}
entry_point = "{script}"
metric = "loss"
resource_attr = "epoch"
max_resource = 2
grace_period = 2
searcher = "random"
max_trials = 2
config_space = {{ x = {{ uniform = [-2, -1] }}, label = "=1+1" }}
"""
SCRIPT = """
pathlib.Path(args.st_checkpoint_dir).mkdir(parents=True, exist_ok=True)
pathlib.Path(args.st_checkpoint_dir, "model").touch()
for epoch in (1, 2):
    report(epoch=epoch, loss=float(args.x) * epoch, st_worker_time=epoch / 1000)
"""


@pytest.fixture
def team(tmp_path):
    """A served pool that accepts code."""
    require_sandbox()
    (tmp_path / "server").mkdir()
    (tmp_path / "server/pool.toml").write_text('workers = 2\naccept_code = true\nupload_limit = "1 MB"')
    served = Served(tmp_path / "server/pool.toml")
    yield served
    served.stop()


@pytest.fixture
def mmt(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("UV_OFFLINE", "1")

    def invoke(*arguments, exit_code=0, token=None, stdin=None):
        words, env = [str(argument) for argument in arguments], {"MMT_TOKEN": token}
        result = CliRunner().invoke(app, words, stdin, env, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result.stdout if exit_code == 0 else result.stderr

    return invoke


@pytest.fixture
def pool_file(tmp_path, write_script):
    """Writes a pool file with a tenant of two short trials for each name. It runs in `tmp_path / "run"`."""

    def write(*names, script=SCRIPT, file="pool"):
        write_script(script, f"{file}.py")
        tenants = (TENANT.format(name=json.dumps(name), script=f"{file}.py") for name in names)
        (tmp_path / f"{file}.toml").write_text('directory = "run"\npolicy = "fair"\n' + "".join(tenants))
        return tmp_path / f"{file}.toml"

    return write


@pytest.fixture
def status(mmt, tmp_path):
    def by_name():
        text = mmt("status", tmp_path / "run", "--json")
        return {tenant["name"]: tenant for tenant in json.loads(text, parse_constant=pytest.fail)["tenants"]}

    return by_name
