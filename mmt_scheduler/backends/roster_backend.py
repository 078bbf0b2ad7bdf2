"""What all backends share that run a script for each tenant, wherever they run it."""

import uuid
from pathlib import Path

from syne_tune.util import experiment_path

from mmt_scheduler.backends.base import Backend
from mmt_scheduler.backends.roster import EntryPoint, Roster
from mmt_scheduler.checks import check_flag, check_text


class RosterBackend(Backend):
    def __init__(
        self, entry_point: EntryPoint, tenant_attr: str, delete_checkpoints: bool, pass_args_as_json: bool
    ) -> None:
        super().__init__(delete_checkpoints=delete_checkpoints, pass_args_as_json=pass_args_as_json)
        check_text("tenant_attr", tenant_attr)
        check_flag("delete_checkpoints", delete_checkpoints)
        check_flag("pass_args_as_json", pass_args_as_json)
        self._roster = Roster(entry_point, tenant_attr)
        self.tenant_attr = tenant_attr
        self.local_path: Path = experiment_path(uuid.uuid4().hex)  # A Tuner replaces this through set_path.

    def set_entrypoint(self, entry_point: EntryPoint) -> None:
        self._roster.set_entry_point(entry_point)

    def entrypoint_path(self) -> Path:
        return self._roster.path

    def set_path(self, results_root: str | None = None, tuner_name: str | None = None) -> None:
        if results_root is not None:
            self.local_path = Path(results_root).absolute()
