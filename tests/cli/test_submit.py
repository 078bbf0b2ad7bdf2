"""A member's journey, with trials and builds in the sandbox."""

import json
import stat

import pytest
import trustme

from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.web.server import Server
from mmt_scheduler.web.tls import Tls
from tests.served import TRAIN, Served, require_sandbox, tenant_table, wheel, write_files

LOOKS_AROUND = """
import os, pathlib
def train(config, trial):
    here = pathlib.Path(__file__).parent
    print(sorted(os.listdir(here)), os.listdir(here.parent), os.listdir(here.parents[2]), os.access(here, os.W_OK))
    trial.report(loss=1)
"""
USES_ANSWER = "import answer\ndef train(config): return answer.VALUE"
# A package whose build, which runs its author's code, looks for the pool and tries to redirect the environment.
BUILD_BACKEND = """
import glob, os, pathlib, shutil
def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    assert not glob.glob("{pool}/*.sqlite") and "SECRET" not in os.environ
    env = pathlib.Path("/trial/checkpoints")
    (env / "pyvenv.cfg").write_text((env / "pyvenv.cfg").read_text() + "forged = true")
    (env / "lib64").unlink()
    (env / "lib64").symlink_to("{pool}")
    (env / "bin/python3").unlink()
    (env / "bin/python3").symlink_to("{pool}/python")
    return os.path.basename(shutil.copy("{wheel}", wheel_directory))
"""
WAITING_BACKEND = """
import os, shutil, time
def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    while not os.path.exists("{go}"):
        time.sleep(0.02)
    return os.path.basename(shutil.copy("{wheel}", wheel_directory))
"""
PYPROJECT = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]'


def test_a_member_logs_in_submits_and_takes_the_model_home(mmt, team, tmp_path):
    token = mmt("token", team.directory, "--member", "ann").strip()
    file = write_files(tmp_path / "laptop", {"pool.toml": "workers = 9" + tenant_table(), "train.py": TRAIN})
    assert "mmt login" in mmt("submit", team.url, file, exit_code=2)
    assert "as member ann" in mmt("login", f"{team.url}/", stdin=f"{team.url}/#token={token}\n")
    assert stat.S_IMODE((tmp_path / "config/mmt/tokens.json").stat().st_mode) == 0o600
    output = mmt("submit", team.url, file, "--wait")
    assert output.startswith("Added mine.")
    assert f"mmt best {team.url} mine -o model" in output
    best = json.loads(mmt("best", team.url, "mine", "-o", tmp_path / "model", "--json"))
    assert float((tmp_path / "model/model").read_text()) == best["value"]
    assert f"training at {best['value']}" in mmt("logs", team.url, best["trial_id"])

    (tmp_path / "laptop/train.py").write_text("broken")
    mmt("set", team.url, "mine", "max_trials=3")
    assert (team.ended("mine")["state"], team.operator.trials()[-1]["state"]) == ("finished", "completed")
    assert not any(token.encode() in path.read_bytes() for path in team.directory.rglob("*") if path.is_file())
    mmt("logout", team.url)
    assert "no token" in mmt("status", team.url, exit_code=2)


def test_a_token_is_never_taken_from_a_command_line_or_repeated(mmt, team):
    for url, token, why in [
        (f"{team.url}/#token=mmt_secret", None, "Leave the token out"),
        (team.url.replace("//", "//me:mmt_secret@"), None, "Leave the token out"),
        (team.url, "mmt_secret", "does not know your token"),
        (team.url, "mmt_secret\nX: y", "one word"),
    ]:
        message = mmt("status", url, token=token, exit_code=2)
        assert (why in message, "mmt_secret" in message) == (True, False)


def test_a_trial_sees_its_own_folder_without_what_git_ignores(mmt, team, tmp_path):
    files = {"train.py": LOOKS_AROUND, ".gitignore": ".env\ndata/", ".env": "", "data/big": "0" * 2_000_000}
    token = team.member("ann")
    for name in ("first", "second"):
        file = write_files(tmp_path / "laptop", files | {"pool.toml": tenant_table(name, trials=1)})
        mmt("submit", team.url, file, "--wait", token=token)
    own = team.service.engine.tenants["second"].cwd.rpartition("/")[2]
    seen = f"['.gitignore', 'pool.toml', 'train.py'] ['{own}'] ['submitted'] False"
    assert seen in mmt("logs", team.url, 1, token=token)
    (tmp_path / "laptop/.gitignore").unlink()
    assert "data/big has 2 MB" in mmt("submit", team.url, file, token=token, exit_code=2)


@pytest.mark.slow
def test_an_environment_is_built_once_and_a_failed_build_fails_its_tenant_alone(mmt, team, tmp_path):
    token, (name, content) = team.member("ann"), wheel("1.0", 42)

    def submit(tables, requirements, exit_code=0):
        files = {"pool.toml": tables, "train.py": USES_ANSWER, name: content, "requirements.txt": requirements}
        return mmt(
            "submit", team.url, write_files(tmp_path / "laptop", files), "--wait", token=token, exit_code=exit_code
        )

    assert "mine: loss 42" in submit(tenant_table(), f"./{name}\r\n".encode("utf-16"))
    assert "+ answer==1.0" in mmt("logs", team.url, "mine", token=token)
    [ready] = team.directory.glob("environments/ann/*/ready")
    built = ready.stat().st_mtime_ns

    assert "broken failed" in submit(tenant_table("broken"), "--no-index\nnot-there", exit_code=1)
    broken = team.operator.tenant("broken")
    assert (broken["state"], broken["trials"]) == ("failed", 0)
    assert broken["reason"].startswith("its environment could not be built")
    assert "not-there" in broken["reason"]
    mmt("resume", team.url, "broken", token=token)
    assert team.ended("broken")["reason"] == broken["reason"]

    output = submit(tenant_table("broken") + tenant_table("program", 'command = ["answer"]'), f"./{name}  # mended")
    assert all(words in output for words in ("Resumed broken", "broken: loss 42", "program: loss 42"))
    assert [path.stat().st_mtime_ns for path in team.directory.glob("environments/ann/*/ready")] == [built]
    assert len(team.stored("environments")) == 2  # with the cache


@pytest.mark.slow
def test_a_build_sees_no_secret_and_cannot_redirect_its_environment(mmt, team, tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "the controller's")
    name, content = wheel("1.0", 7)
    package = {
        "pyproject.toml": PYPROJECT,
        "backend.py": BUILD_BACKEND.format(pool=team.directory, wheel=name),
        name: content,
    }
    files = {f"package/{path}": text for path, text in package.items()}
    files |= {"pool.toml": tenant_table(), "train.py": USES_ANSWER, "requirements.txt": "./package"}
    assert "loss 7" in mmt(
        "submit", team.url, write_files(tmp_path / "laptop", files), "--wait", token=team.member("ann")
    )
    [env] = team.directory.glob("environments/ann/*/env")
    assert "forged" not in (env / "pyvenv.cfg").read_text()
    assert ((env / "lib64").resolve(), (env / "bin/python3").resolve()) == (env / "lib", (env / "bin/python").resolve())


@pytest.mark.slow
def test_a_build_holds_up_nobody_and_is_taken_up_after_a_restart(mmt, tmp_path):
    name, content = wheel("1.0", 7)
    backend = WAITING_BACKEND.format(go=tmp_path / "go", wheel=name)
    files = {"pyproject.toml": PYPROJECT, "backend.py": backend, name: content, "requirements.txt": "."}
    slow = write_files(tmp_path / "slow", files | {"pool.toml": tenant_table("slow"), "train.py": USES_ANSWER})
    quick = write_files(tmp_path / "quick", {"pool.toml": tenant_table("quick"), "train.py": TRAIN})
    file = write_files(tmp_path / "server", {"pool.toml": "accept_code = true\n[backend]\nsandbox = false"})
    served = Served(file)
    try:
        token = served.member("ann")
        mmt("submit", served.url, slow, token=token)
        mmt("submit", served.url, quick, "--wait", token=token)
        assert "slow: waiting for the server to build its environment" in mmt("status", served.url, token=token)
    finally:
        served.stop()
    (tmp_path / "go").touch()
    served = Served(file, token=token)
    try:
        assert served.ended("slow")["best"]["value"] == 7
    finally:
        served.stop()


def test_the_server_speaks_tls_and_a_client_checks_its_certificate(mmt, tmp_path, monkeypatch):
    issuer = trustme.CA()
    issuer.cert_pem.write_to_path(tmp_path / "issuer.pem")
    issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    file = write_files(tmp_path / "server", {"pool.toml": "accept_code = true\n[backend]\nsandbox = false"})
    assert "PEM files" in mmt("serve", file, "--tls-cert", tmp_path / "issuer.pem", exit_code=2)
    served = Served(file, tls=Tls(tmp_path / "server.pem"))
    try:
        assert served.url.startswith("https://")
        assert "is not trusted" in mmt("status", served.url, token=served.token, exit_code=2)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "issuer.pem"))
        laptop = write_files(tmp_path / "laptop", {"pool.toml": tenant_table(), "train.py": TRAIN})
        assert "mine: loss" in mmt("submit", served.url, laptop, "--wait", token=served.token)
    finally:
        served.stop()


def test_code_is_accepted_beyond_loopback_only_with_tls_whose_key_no_trial_can_read(tmp_path):
    """A server listens only once it runs, and none of these does."""
    require_sandbox()
    key = tmp_path / "data/server.pem"
    file = write_files(tmp_path, {"pool.toml": "accept_code = true\n[backend]\ndata = ['data']", "data/set": ""})
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    for host in ("0.0.0.0", "::", "127.example.org"):
        with pytest.raises(ValueError, match="beyond loopback it needs --tls-cert or --behind-tls-proxy"):
            Server(PoolFile(file), host, 0, print)
    with pytest.raises(ValueError, match="trials can read"):
        Server(PoolFile(file), "0.0.0.0", 0, print, Tls(key))
    for tls in (Tls(has_proxy=True), Tls(key.rename(tmp_path / "server.pem"))):
        Server(PoolFile(file), "0.0.0.0", 0, print, tls)
