"""A run on a node, mirrored into its trial's folder here."""

import threading
import uuid
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError, RayError, RayTaskError
from syne_tune.backend.trial_status import Status

from mmt_scheduler import clock
from mmt_scheduler.backends.ray.fleet import Member, Resources
from mmt_scheduler.backends.ray.folder_copy import FolderReceiver, FolderSender
from mmt_scheduler.backends.ray.worker import FOLDERS, batches
from mmt_scheduler.backends.supervised_run import SupervisedRun
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.report_log import ReportLog
from mmt_scheduler.launch.shipping import RUNTIME, Code
from mmt_scheduler.launch.supervisor.sinks import STDERR, FolderSink
from mmt_scheduler.launch.trial_folder import TrialFolder


class RemoteRun(SupervisedRun):
    """A thread does the mirroring, so that a slow node or a large checkpoint holds up no other run."""

    def __init__(
        self, plan: Plan, log: ReportLog, news: threading.Event, code: Code, resources: Resources, folder: TrialFolder
    ) -> None:
        super().__init__(plan, log, news)
        self.code, self.resources = code, resources
        self.member: Member | None = None  # None while it waits for a worker, and after it has given that back.
        self.is_waiting, self.idle_since = True, clock.now()
        self.ended_cleanly = False  # Only then is the worker fit for another run.
        self._id = uuid.uuid4().hex
        self._folder, self._sink = folder, FolderSink(folder.path, plan.log_bytes)
        self._early: list[dict[str, Any]] | None = []  # what it was told before it had started
        self._lock = threading.Lock()

    def start(self, member: Member) -> None:
        self.member, self.is_waiting = member, False
        threading.Thread(target=self._run, args=[member], name=f"trial-{self._folder.path.name}", daemon=True).start()

    def _tell(self, **message: Any) -> None:
        with self._lock:
            if self.is_waiting:
                self.is_waiting = False
                self.end(Status.stopped, "it never got a worker")
            elif self.member is not None and self._early is None:
                self.member.actor.tell.remote(self._id, message)
            elif self.member is not None and not self.member.has_answered:
                ray.kill(self.member.actor)  # It may be queued behind another job for ever.
            elif self._early is not None:
                self._early.append(message)

    def _run(self, member: Member) -> None:
        receivers = {name: FolderReceiver(self._folder.path / name) for name in FOLDERS}
        status, last, was_preempted = Status.failed, None, False
        try:
            for receiver in receivers.values():
                receiver.tidy()
            self._launch(member)
            last = self._mirror(member, receivers)
        except RayTaskError as error:
            reason = f"it failed on node {member.node}: {error.cause}"
        except RayError as error:
            status, reason = Status.stopped, f"it lost its worker on node {member.node}: {error}"
            was_preempted = isinstance(error, ActorUnavailableError) or not _is_alive(member.node)
        except OSError as error:
            reason = f"its files could not be copied: {error}"
        for receiver in receivers.values():
            with suppress(OSError):
                receiver.tidy()
        if last is None:
            self._sink.write(STDERR, f"Trial {self.plan.trial_id}: {reason}\n".encode(errors="replace"))
            self.end(status, reason.partition("\n")[0], was_preempted=was_preempted)
        else:
            self.ended_cleanly = True
            self.hear(last)

    def _launch(self, member: Member) -> None:
        actor, version = member.actor, self.code.version
        archive = None if version in member.code_versions else self.code.archive
        member.node, scratch = ray.get(actor.prepare.remote(version, archive))
        member.has_answered, self.idle_since, self.busy_since = True, None, clock.now()
        member.code_versions.add(version)
        changes = ((name, *change) for name in FOLDERS for change in FolderSender(self._folder.path / name).changes())
        for batch in batches(changes):
            ray.get(actor.receive.remote(batch))
        plan = self.plan.below(f"{scratch}/{version}")
        plan.fallback_path = [f"{scratch}/{RUNTIME}"]
        ray.get(actor.start.remote(self._id, vars(plan)))
        with self._lock:
            for message in self._early or ():
                actor.tell.remote(self._id, message)
            self._early = None

    def _mirror(self, member: Member, receivers: dict[str, FolderReceiver]) -> dict[str, Any]:
        while True:
            for source, *parts in ray.get(member.actor.news.remote()):
                if source in receivers:
                    receivers[source].take(tuple(parts))
                elif "exit_code" in parts[1]:
                    return parts[1]
                elif "stream" in parts[1]:
                    self._sink.write(parts[1]["stream"], parts[0])
                else:
                    self.hear(parts[1])


def _is_alive(node_id: str) -> bool:
    with suppress(RayError):
        return any(node["NodeID"] == node_id and node["Alive"] for node in ray.nodes())
    return False
