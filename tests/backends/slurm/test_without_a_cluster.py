import re
import subprocess

import pytest
from typer.testing import CliRunner

from mmt_scheduler import Tenant
from mmt_scheduler.backends import SlurmBackend
from mmt_scheduler.backends.slurm.request import Options, Request
from mmt_scheduler.cli.app import app
from mmt_scheduler.launch.supervisor.mailbox import Inbox, Outbox

POOL = """
[backend]
kind = "slurm"
partition = "gpu"
time = "1-00:00:00"
setup = ["module load cuda"]
sbatch = ["--reservation=ours"]

[[tenant]]
name = "a"
command = ["sh", "go.sh", "{x}", "{text}"]
metric = "loss"
config_space = { x = { uniform = [0, 1] }, text = "\\nreboot" }
gpus = 2
cpus = 7.5
memory = 16
backend_options = { qos = "high", gpu_type = "a100" }
"""


def needing(**needs):
    return Tenant("a", {"x": 1}, metric="loss", **needs)


def test_a_dry_run_prints_the_batch_script_and_needs_no_slurm(tmp_path, monkeypatch):
    (tmp_path / "pool.toml").write_text(POOL)
    monkeypatch.setenv("PATH", "")
    script = CliRunner().invoke(app, ["run", str(tmp_path / "pool.toml"), "--dry-run"], catch_exceptions=False).stdout
    wanted = "partition=gpu time=1-00:00:00 qos=high reservation=ours gres=gpu:a100:2 cpus-per-task=8 mem=15259M"
    assert set(wanted.split()) <= set(re.findall(r"^#SBATCH --(.*)$", script, re.MULTILINE))
    shell = [line.split()[0] for line in script.splitlines() if line and not line.startswith("#")]
    assert shell == ["set", "module", "exec"] and "sh go.sh 0.5" in script
    subprocess.run(["/bin/bash", "-n"], input=script, text=True, check=True)
    assert not (tmp_path / "runs").exists()
    with pytest.raises(ValueError, match="there is no sbatch on PATH"):
        SlurmBackend(__file__).check(needing())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("partition", "gpu\nreboot"),
        ("account", "a --wrap=reboot"),
        ("qos", ""),
        ("constraint", "$(reboot)"),
        ("time", "2h"),
        ("time", True),
        ("setup", "module load cuda"),
        ("sbatch", ["--comment=two words"]),
        ("sbatch", ["--array=1-9"]),
        ("orphan_seconds", 0),
    ],
)
def test_bad_options_are_refused_and_a_tenant_has_no_shell(name, value):
    with pytest.raises(ValueError, match=f"^{name}=.* is not valid"):
        SlurmBackend(__file__, **{name: value})
    with pytest.raises(ValueError, match=f"Tenant 'a': backend_options(.{name}=|='{name}')"):
        SlurmBackend(__file__).check(needing(backend_options={name: value}))


def test_an_allocation_serves_smaller_needs_of_its_kind():
    def covers(held, wanted):
        return Request.of(needing(**held), Options()).covers(Request.of(needing(**wanted), Options()))

    assert covers({"cpus": 4, "gpus": 2, "memory": 8}, {"gpus": 1, "memory": 4})
    assert not covers({}, {"cpus": 2}) and not covers({"gpus": 1}, {}) and not covers({"memory": 0.1}, {})
    assert not covers({}, {"backend_options": {"account": "theirs"}})


def test_mail_is_read_whole_however_nfs_shows_a_write_on_its_way(tmp_path):
    file = tmp_path / "mail"
    file.write_bytes(b'{"cut short by a crash')
    for number in range(3):
        Outbox(file).send(number=number)
    whole = file.read_bytes()
    for cut in range(len(whole)):
        inbox, received = Inbox(file), []
        hole = whole[:cut] + bytes(len(whole[cut : cut + 9])) + whole[cut + 9 :]
        for seen in (whole[:cut], hole, whole):
            file.write_bytes(seen)
            received += inbox.receive()
        assert received == [{"number": number} for number in range(3)]


def test_mail_that_could_not_be_written_is_sent_later_and_once(tmp_path):
    file, outbox = tmp_path / "mail", Outbox(tmp_path / "mail")
    file.touch()
    outbox.send(number=0)
    file.rename(tmp_path / "away")
    outbox.send(number=1)
    assert outbox.is_held_up
    (tmp_path / "away").rename(file)
    with file.open("ab") as torn:
        torn.write(b'{"num')
    outbox.send(number=2)
    assert Inbox(file).receive() == [{"number": number} for number in range(3)]
