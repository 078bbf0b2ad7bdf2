"""The Ray actor that has a supervisor on its node, and relays one run after another.

Nodes need not have this package. This module, ``folder_copy`` and the supervisor's ``client`` are pickled by value, so
they may use only each other, constants, the standard library and what comes with Ray, which includes psutil.
"""

import io
import json
import os
import queue
import shutil
import tarfile
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import ray

from mmt_scheduler.backends.ray.folder_copy import PART_BYTES, FolderReceiver, FolderSender, Message
from mmt_scheduler.backends.ray.own_cluster import REAL_HOME
from mmt_scheduler.launch.shipping import RUNTIME
from mmt_scheduler.launch.supervisor.client import SupervisorProcess
from mmt_scheduler.launch.supervisor.sinks import REPORTS
from mmt_scheduler.launch.training.steps import INDEX

FOLDERS = ("checkpoints", "steps")
QUEUED_MESSAGES = 64  # Beyond them the run waits for the network.


class Worker:
    """One thread of the controller makes all the calls, in turn. Only ``tell`` may come at any time."""

    def __init__(self, runtime: bytes) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="mmt-worker-"))
        self._folder = self._scratch / "trial"
        _unpack(runtime, self._scratch)
        home = {"HOME": os.environ[REAL_HOME]} if REAL_HOME in os.environ else {}
        self._env = {"PYTHONUNBUFFERED": "1", **os.environ, **home}
        boot = self._scratch / RUNTIME / "mmt_scheduler/launch/boot.py"
        env = {**self._env, "PYTHONPATH": str(Path(psutil.__file__).parents[1])}
        # Ray may end a worker by SIGKILL, and its children with it, and then the supervisor has to clean up.
        self._supervisor = SupervisorProcess(str(boot), self._scratch, env, detached=True)
        self._messages: queue.Queue[dict[str, Any]] = queue.Queue(QUEUED_MESSAGES)
        threading.Thread(target=self._listen, daemon=True).start()

    def prepare(self, version: str, archive: bytes | None) -> tuple[str, str]:
        """Make way for a run, and unpack its code if that is new here. Returns this node's id and our folder on it."""
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        if archive is not None:
            _unpack(archive, self._scratch / version)
            (self._scratch / version / "vendor").symlink_to(self._scratch / "vendor")
        return ray.get_runtime_context().get_node_id(), str(self._scratch)

    def receive(self, messages: list[Message]) -> None:
        for folder, *message in messages:
            FolderReceiver(self._folder / folder).take(tuple(message))

    def start(self, run: str, plan: dict[str, Any]) -> None:
        senders = {name: FolderSender(self._folder / name, is_known=True) for name in FOLDERS}
        folders = {"checkpoint_dir": str(self._folder / "checkpoints"), "steps_dir": str(self._folder / "steps")}
        self._supervisor.send(run, plan={**plan, **folders, "inherited_env": self._env})
        self._news = batches(self._watch(senders))

    def news(self) -> list[Message]:
        """Waits until there is some. A run's last message has its exit code."""
        return next(self._news)

    def tell(self, run: str, message: dict[str, Any]) -> None:
        self._supervisor.send(run, **message)

    def _listen(self) -> None:
        for message in self._supervisor.messages():
            self._messages.put(message)
        os._exit(1)  # Without its supervisor it is of no use, and its run counts as lost.

    def _watch(self, senders: dict[str, FolderSender]) -> Iterator[Message | None]:
        while True:
            if self._messages.empty():
                yield None
            message = self._messages.get()
            # The checkpoint goes first, so that no report is heard whose progress could still be lost.
            is_last = "exit_code" in message
            if is_last or message.get("stream") == REPORTS:
                for name in FOLDERS if is_last or not self._resumes_from_a_copy() else ["steps"]:
                    yield from ((name, *change) for change in senders[name].changes())
            yield "supervisor", message.pop("data", "").encode("latin-1"), message
            if is_last:
                return

    def _resumes_from_a_copy(self) -> bool:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return json.loads((self._folder / "steps" / INDEX).read_text())["last"]["copy"] is not None
        return False


def batches(messages: Iterator[Message | None]) -> Iterator[list[Message]]:
    """Lists of bounded size, to save calls. A None sends off what there is."""
    batch: list[Message] = []
    size = 0
    for message in messages:
        if message is not None:
            batch.append(message)
            size += 100 + sum(len(part) for part in message if isinstance(part, bytes))
        if batch and (message is None or size >= PART_BYTES):
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _unpack(archive: bytes, folder: Path) -> None:
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        tar.extractall(folder)
