"""Syne Tune's own backends, given the few extra methods that `PoolTuner` calls on ours."""

import time
from collections.abc import Collection, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, cast

from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.backend.trial_status import Status, TrialResult

from mmt_scheduler.backends.base import Backend, Config, Recovery, Report
from mmt_scheduler.pool.tenant import Tenant


def as_pool_backend(backend: TrialBackend) -> Backend:
    return backend if isinstance(backend, Backend) else cast(Backend, _Foreign(backend))


class _Foreign:
    def __init__(self, backend: TrialBackend) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def recover(self, configs: Mapping[int, Config], interrupted: Collection[int]) -> Recovery:
        """Makes the trials resumable. Such a backend cannot find the processes of an earlier controller."""
        backend = self._backend
        backend.trial_ids = list(configs)
        for trial_id, config in configs.items():
            backend._trial_dict[trial_id] = TrialResult(trial_id, config, datetime.now(), [], Status.paused)
            if hasattr(backend, "trial_subprocess"):
                # LocalBackend reads a trial's status and reports from its files.
                backend.trial_path(trial_id).mkdir(parents=True, exist_ok=True)
                for name in ("pause", "end", "std.out"):
                    (backend.trial_path(trial_id) / name).touch()
                (backend.trial_path(trial_id) / "stop").unlink(missing_ok=True)
                (backend.trial_path(trial_id) / "end").write_text(str(time.time()))
                backend._last_metric_seen_index[trial_id] = "".join(backend.stdout(trial_id)).count("[tune-metric]: {")
        return Recovery(set(), {})

    def check(self, tenant: Tenant) -> None:
        """Nothing is known about what it can run."""

    def has_room(self, tenant: Tenant) -> bool:
        return True

    def last_reports(self, trial_id: int) -> list[Report]:
        return []

    def clock(self) -> float:
        keeper = getattr(self._backend, "time_keeper", None)
        return time.time() if keeper is None else keeper.time()

    def log_location(self, trial_id: int) -> str:
        has_files = hasattr(self._backend, "trial_path")
        return str(self._backend.trial_path(trial_id) / "std.err") if has_files else f"the log of trial {trial_id}"

    def checkpoint_bytes(self, trial_id: int) -> int:
        if not hasattr(self._backend, "checkpoint_trial_path"):
            return 0
        return sum(file.lstat().st_size for file in Path(self._backend.checkpoint_trial_path(trial_id)).rglob("*"))
