"""The Ray actor that runs one script after another on a node.

Nodes need not have this package. This module, ``folder_copy`` and ``process_tree`` are pickled by value, so they may
use only each other, constants, the standard library and what comes with Ray, which includes psutil.
"""

import inspect
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
import ray
from syne_tune.constants import ST_CHECKPOINT_DIR, ST_CONFIG_JSON_FNAME_ARG

from mmt_scheduler.backends import process_tree
from mmt_scheduler.backends.process_tree import ProcessTree, end_trees
from mmt_scheduler.backends.ray.folder_copy import PART_BYTES, FolderReceiver, FolderSender, Message
from mmt_scheduler.backends.ray.own_cluster import REAL_HOME
from mmt_scheduler.backends.report_log import TAG

CHECK_SECONDS = 0.01

# Ray may end a worker by SIGKILL, so another process has to clean up. It forks, as Ray also kills a worker's children.
GUARD = f"""{inspect.getsource(process_tree)}
import shutil, sys
if os.fork() == 0:
    sys.stdin.read()
    end_orphans(Path(sys.argv[1]), [], float(sys.argv[2]))
    shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


class Worker:
    """One thread of the controller makes all the calls, in turn. Only ``stop`` may come at any time."""

    def __init__(self, grace_seconds: float) -> None:
        self._grace_seconds = grace_seconds
        self._scratch = Path(tempfile.mkdtemp(prefix="mmt-worker-"))
        self._folder = self._scratch / "trial"
        self._checkpoints = self._folder / "checkpoints"
        self._stopped: set[str] = set()
        self._guard = subprocess.Popen(
            [sys.executable, "-P", "-c", GUARD, self._scratch, str(grace_seconds)],
            stdin=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": str(Path(psutil.__file__).parents[1])},
            start_new_session=True,
        )
        self._guard.wait()

    def prepare(self, code_id: str, archive: bytes | None) -> str:
        """Make way for a run, unpack its code if that is new here, and return this node's id."""
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        if archive is not None:
            with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                tar.extractall(self._scratch / code_id, filter="data")
        return ray.get_runtime_context().get_node_id()

    def receive_checkpoint(self, messages: list[Message]) -> None:
        receiver = FolderReceiver(self._checkpoints)
        for message in messages:
            receiver.take(message)

    def start(
        self, run_id: str, code_id: str, python: str | None, words: list[str], env: dict[str, str], config: bytes | None
    ) -> None:
        """``words`` are the script and its arguments. A ``config`` is passed as a file."""
        command = [python or sys.executable, *words, f"--{ST_CHECKPOINT_DIR}", str(self._checkpoints)]
        if config is not None:
            (self._folder / "config.json").write_bytes(config)
            command += [f"--{ST_CONFIG_JSON_FNAME_ARG}", str(self._folder / "config.json")]
        home = {"HOME": os.environ[REAL_HOME]} if REAL_HOME in os.environ else {}
        checkpoints = FolderSender(self._checkpoints, is_known=True)
        processes = ProcessTree(self._scratch)
        stdout, stderr = self._folder / "std.out", self._folder / "std.err"
        processes.start(command, env=os.environ | home | env, stdout=stdout, stderr=stderr, cwd=self._scratch / code_id)
        self._news = batches(self._watch(run_id, processes, checkpoints))

    def news(self) -> list[Message]:
        """Waits until there is some. A run's last message is its exit code."""
        return next(self._news)

    def stop(self, run_id: str) -> None:
        self._stopped.add(run_id)

    def _watch(self, run_id: str, processes: ProcessTree, checkpoints: FolderSender) -> Iterator[Message | None]:
        with (self._folder / "std.out").open("rb") as stdout, (self._folder / "std.err").open("rb") as stderr:
            tail = b""
            while processes.exit_code() is None and run_id not in self._stopped:
                output, errors = stdout.read(PART_BYTES), stderr.read(PART_BYTES)
                if not output and not errors:
                    time.sleep(CHECK_SECONDS)
                    continue
                # The checkpoint goes first, so that no report is heard whose progress could still be lost.
                if TAG in tail + output:
                    yield from checkpoints.changes()
                tail = (tail + output)[1 - len(TAG) :]
                yield "logs", output, errors
                yield None

            end_trees([processes], self._grace_seconds)
            yield from checkpoints.changes()
            while any(logs := (stdout.read(PART_BYTES), stderr.read(PART_BYTES))):
                yield "logs", *logs
        yield "exit", processes.exit_code()


def batches(messages: Iterator[Message | None]) -> Iterator[list[Message]]:
    """Lists of bounded size, to save calls. A None sends off what there is."""
    batch: list[Message] = []
    size = 0
    for message in messages:
        if message is not None:
            batch.append(message)
            size += sum(len(part) for part in message if isinstance(part, bytes))
        if batch and (message is None or size >= PART_BYTES):
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
