"""Syne Tune's own backends, given the few extra methods that `PoolTuner` calls on ours."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, cast

from syne_tune.backend import LocalBackend
from syne_tune.backend.simulator_backend.simulator_backend import SimulatorBackend
from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.backend.trial_status import Status, TrialResult
from syne_tune.constants import ST_WORKER_TIMESTAMP
from syne_tune.report import retrieve

from mmt_scheduler import clock
from mmt_scheduler.backends.base import Backend, Config, Recovery, Report
from mmt_scheduler.checks import require
from mmt_scheduler.pool.tenant import Tenant


def as_pool_backend(backend: TrialBackend) -> Backend:
    return backend if isinstance(backend, Backend) else cast(Backend, _Adapted(backend))


def is_simulator(backend: TrialBackend) -> bool:
    return isinstance(backend, SimulatorBackend)


def _runs_scripts(backend: TrialBackend) -> bool:
    return isinstance(backend, LocalBackend) and not is_simulator(backend)


def _readable_lines(backend: LocalBackend, trial_id: int) -> list[str]:
    lines = []
    for line in (backend.trial_path(trial_id) / "std.out").read_text(errors="replace").splitlines(keepends=True):
        with suppress(ValueError, RecursionError):
            if all(isinstance(report.get(ST_WORKER_TIMESTAMP), int | float) for report in retrieve([line])):
                lines.append(line)
    return lines


class _Adapted:
    def __init__(self, backend: TrialBackend) -> None:
        self._backend = backend
        self.lets_runs_finish = _runs_scripts(backend)
        if _runs_scripts(backend):
            # It raises at a stray byte or a broken report, which would end every tenant's tuning.
            backend.stdout = partial(_readable_lines, backend)

    def __getattr__(self, name: str) -> Any:
        if name == "_backend":  # while being unpickled
            raise AttributeError(name)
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
                for name in ("pause", "std.out"):
                    (backend.trial_path(trial_id) / name).touch()
                (backend.trial_path(trial_id) / "stop").unlink(missing_ok=True)
                (backend.trial_path(trial_id) / "end").write_text(str(clock.now()))
                backend._last_metric_seen_index[trial_id] = "".join(backend.stdout(trial_id)).count("[tune-metric]: {")
        return Recovery(set(), {})

    def check(self, tenant: Tenant) -> None:
        program, theirs = tenant.program, self._backend.entrypoint_path()
        if program.is_given and _runs_scripts(self._backend):
            rule = f"this backend runs {theirs} for all; use mmt_scheduler.backends.LocalBackend(scheduler.tenants)"
            is_theirs = program.script is not None and program.script.resolve() == theirs.resolve()
            require(is_theirs, "entry_point", str(tenant.entry_point or tenant.command), rule)

    wait, proceed, idle_since = Backend.wait, Backend.proceed, Backend.idle_since
    wind_down, outcome = Backend.wind_down, Backend.outcome
    busy_since, is_passed_over = Backend.busy_since, Backend.is_passed_over

    def has_room(self, tenant: Tenant) -> bool:
        return True

    def last_reports(self, trial_id: int) -> list[Report]:
        return []

    def clock(self) -> float:
        return self._backend.time_keeper.time() if is_simulator(self._backend) else clock.now()

    def log_location(self, trial_id: int) -> str:
        has_files = hasattr(self._backend, "trial_path")
        return str(self._backend.trial_path(trial_id) / "std.err") if has_files else f"the log of trial {trial_id}"

    def checkpoint_bytes(self, trial_id: int) -> int:
        if not hasattr(self._backend, "checkpoint_trial_path"):
            return 0
        return sum(file.lstat().st_size for file in Path(self._backend.checkpoint_trial_path(trial_id)).rglob("*"))
