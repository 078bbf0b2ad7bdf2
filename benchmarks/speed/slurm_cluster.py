"""A real Slurm on loopback, with its own munge key, ports and state. It has one node, whose GPUs are only named."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest import mock

import psutil

SEARCH_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
PATIENCE_SECONDS = 60

SETTINGS = """
ClusterName=loopback
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
ReturnToService=2
MessageTimeout=5
KillWait=10
GresTypes=gpu
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000 Gres=gpu:2 Features=fast
PartitionName=main Nodes=n1 Default=YES State=UP PriorityTier=1
PartitionName=urgent Nodes=n1 State=UP PriorityTier=2
"""


def missing_programs() -> list[str]:
    return [program for program in PROGRAMS if shutil.which(program, path=SEARCH_PATH) is None]


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        for name, device in (("gpu0", "/dev/null"), ("gpu1", "/dev/zero")):
            (folder / name).symlink_to(device)
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        (folder / "slurm.conf").write_text(SETTINGS.format(host=host, user=user, folder=folder, ports=_free_ports(2)))
        (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-1]\n")

    def start(self, daemon: str) -> None:
        files = {"key-file": "key", "socket": "munge", "pid-file": "munged.pid", "seed-file": "seed"}
        munged = ["-F", "-f", "--origin=127.0.0.1", *(f"--{key}={self.folder / name}" for key, name in files.items())]
        arguments = {"munged": munged, "slurmctld": ["-D"], "slurmd": ["-D", "-N", "n1"]}[daemon]
        with (self.folder / f"{daemon}.log").open("ab") as log:
            command = [str(shutil.which(daemon, path=SEARCH_PATH)), *arguments]
            self.daemons[daemon] = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        if daemon == "munged":
            self._wait_for((self.folder / "munge").exists)
        elif daemon == "slurmctld":
            self._wait_for(lambda: "UP" in self.run("scontrol", "ping", check=False))
        else:
            self._wait_for(lambda: self.run("sinfo", "-h", "-p", "main", "-o", "%t").strip() == "idle")

    def stop(self, daemon: str) -> None:
        process = self.daemons.pop(daemon)
        process.terminate()
        process.wait()

    def run(self, *command: str, check: bool = True) -> str:
        return subprocess.run(command, capture_output=True, text=True, check=check, cwd=self.folder).stdout

    def jobs(self, states: str = "PD,CF,R,S,CG") -> list[str]:
        return self.run("squeue", "-h", "-t", states, "-o", "%i").split()

    def clear(self) -> None:
        if jobs := self.jobs():
            self.run("scancel", "--quiet", *jobs, check=False)
            self._wait_for(lambda: not self.jobs())

    def close(self) -> None:
        with suppress(subprocess.SubprocessError, TimeoutError):
            self.clear()
        for process in reversed(self.daemons.values()):
            with suppress(psutil.Error):
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    member.kill()
            process.wait()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                logs = "\n".join(log.read_text(errors="replace")[-1500:] for log in self.folder.glob("*.log"))
                raise TimeoutError(f"Slurm did not get ready:\n{logs}")
            time.sleep(0.1)


@contextmanager
def slurm_on_loopback() -> Iterator[Cluster]:
    """Meanwhile Slurm's clients in this process's children talk to it."""
    with ExitStack() as stack:
        cluster = Cluster(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp"))))
        stack.enter_context(mock.patch.dict(os.environ, SLURM_CONF=str(cluster.folder / "slurm.conf")))
        stack.callback(cluster.close)
        for daemon in ("munged", "slurmctld", "slurmd"):
            cluster.start(daemon)
        yield cluster


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
