"""A `Tuner` for pools that must stay up."""

import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from syne_tune import Tuner
from syne_tune.backend.simulator_backend.simulator_callback import SimulatorCallback
from syne_tune.backend.trial_backend import TrialBackend
from syne_tune.constants import ST_TUNER_START_TIMESTAMP
from syne_tune.results_callback import StoreResultsCallback
from syne_tune.tuner_callback import TunerCallback
from syne_tune.tuning_status import TuningStatus
from syne_tune.util import RegularCallback, experiment_path

from mmt_scheduler.backends.base import Backend
from mmt_scheduler.backends.simulated import SimulatedBackend
from mmt_scheduler.backends.status import CountingStatus
from mmt_scheduler.checks import check_count, check_number, require
from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.pool.timed_calls import TimedCalls
from mmt_scheduler.runtime import remote
from mmt_scheduler.runtime.checkpoints import CheckpointCap
from mmt_scheduler.runtime.disk import DiskGuard, open_when_there_is_room
from mmt_scheduler.runtime.interrupts import on_interrupt
from mmt_scheduler.runtime.pool_log import LOG_NAME, logging_to
from mmt_scheduler.runtime.results import ContinuedResults
from mmt_scheduler.runtime.syne_tune_backends import as_pool_backend, is_simulator
from mmt_scheduler.runtime.workers import Workers
from mmt_scheduler.schedulers.adapter import PoolScheduler, engine_of

# Options of Syne Tune's Tuner that this one has no use for.
_NOT_NEEDED = {
    "max_failures": "failures are counted for each tenant, and halt only that tenant",
    "asynchronous_scheduling": "a tenant's rule decides when its trials start",
    "start_jobs_without_delay": "the backend says when it has room",
}


class PoolTuner(Tuner):
    """Runs a pool: one tenant's trouble is its own, changes take effect at once, and a crash loses nothing.

    `directory` holds the journal, the results and the trials' files; a run that is there is continued. The tuner
    returns when `stop_criterion` is met. With `keep_alive=False` it also returns once no tenant is active or paused;
    the default is to wait for more work only if `stop_criterion` has a `max_wallclock_time`. `checkpoint_cap` is in
    bytes. Other options are those of `Tuner`.
    """

    def __init__(
        self,
        trial_backend: TrialBackend,
        scheduler: PoolScheduler,
        stop_criterion: Callable[[TuningStatus], bool] | None = None,
        n_workers: int = 1,
        *,
        directory: str | os.PathLike[str] | None = None,
        keep_alive: bool | None = None,
        checkpoint_cap: float | None = None,
        sleep_time: float = 0.1,
        callbacks: Sequence[TunerCallback] | None = None,
        save_tuner: bool = False,
        **tuner_options: Any,
    ) -> None:
        rule = "it must be a MultiTenantScheduler, or another scheduler of this package"
        require(isinstance(scheduler, PoolScheduler), "scheduler", scheduler, rule)
        require(isinstance(trial_backend, TrialBackend), "trial_backend", trial_backend, "it must be a TrialBackend")
        require(
            stop_criterion is None or callable(stop_criterion), "stop_criterion", stop_criterion, "it must be callable"
        )
        check_count("n_workers", n_workers, at_least=0 if keep_alive else 1)  # a server may have only users' workers
        check_number("sleep_time", sleep_time, at_least=0)
        if checkpoint_cap is not None:
            check_number("checkpoint_cap", checkpoint_cap, at_least=0)
        for name in tuner_options.keys() & _NOT_NEEDED:
            logging.getLogger(__name__).warning("PoolTuner ignores %s: %s.", name, _NOT_NEEDED[name])
        callbacks = list(callbacks or [])
        if is_simulator(trial_backend) and not any(isinstance(callback, SimulatorCallback) for callback in callbacks):
            callbacks.append(SimulatorCallback())
        if not any(isinstance(callback, StoreResultsCallback) for callback in callbacks):
            callbacks.append(ContinuedResults())
        directory = engine_of(scheduler).directory if directory is None else Path(directory).absolute()
        if directory is not None:
            tuner_options = {"tuner_name": directory.name, "suffix_tuner_name": False, **tuner_options}
        options = {"sleep_time": sleep_time, "callbacks": callbacks, "save_tuner": save_tuner, **tuner_options}
        self._directory = directory
        super().__init__(trial_backend, scheduler, stop_criterion, n_workers, **options)
        if "trial_backend_path" not in tuner_options:
            self.trial_backend_path = str(self.tuner_path / TRIALS)
            trial_backend.set_path(results_root=self.trial_backend_path, tuner_name=self.name)
        self._deadline: float | None = getattr(stop_criterion, "max_wallclock_time", None)
        self.keep_alive = self._deadline is not None if keep_alive is None else keep_alive
        self.checkpoint_cap = checkpoint_cap
        self.interrupted = 0  # the signal that ended the latest run, if one did
        self._stop_requested = False
        self._alarm: float | None = None

    @property
    def tuner_path(self) -> Path:
        assert self._directory is not None
        return self._directory

    @tuner_path.setter
    def tuner_path(self, path: Path) -> None:
        # `Tuner.load` sets Syne Tune's default folder, but a run stays where its journal is.
        if self._directory is None or path != Path(experiment_path(tuner_name=self.name)):
            self._directory = Path(path).absolute()

    def stop(self) -> None:
        """Make `run` return soon, leaving a run that can be continued. Any thread may call it."""
        self._stop_requested = True

    def run(self) -> None:
        engine = engine_of(self.scheduler)
        self.interrupted = 0
        # Each step of the shutdown runs even if one before it fails, so a full disk leaves no worker running.
        with ExitStack() as shutdown:
            shutdown.enter_context(on_interrupt(self._interrupt))
            shutdown.callback(engine.close)
            with engine.lock:
                workers = self._start(shutdown)
            save = RegularCallback(self.save, self.results_update_interval)
            while self._step(workers):
                if self.save_tuner:
                    save()
                self._rest(workers)

    def _start(self, shutdown: ExitStack) -> Workers:
        engine, backend = engine_of(self.scheduler), as_pool_backend(self.trial_backend)
        check = backend.check if self.n_workers else _refuse_scripts
        open_when_there_is_room(
            self.tuner_path, lambda: engine.open(self.tuner_path, check), lambda: self._stop_requested
        )
        shutdown.enter_context(logging_to(self.tuner_path / LOG_NAME))
        engine.pool.log_location = str(self.tuner_path / LOG_NAME)
        simulated = isinstance(backend, SimulatedBackend)
        disk = None if simulated or is_simulator(self.trial_backend) else self._guard_real_time(shutdown)
        self.tuning_status = CountingStatus(self.scheduler.metric_names(), backend.clock if simulated else None)
        self.metadata[ST_TUNER_START_TIMESTAMP] = time.time()
        self._save_metadata()
        shutdown.callback(self._save_metadata)  # tenants may join, with metrics of their own
        if self.save_tuner:
            shutdown.callback(self.save)
        for callback in self.callbacks:
            callback.on_tuning_start(self)
            shutdown.callback(callback.on_tuning_end)
        cap = None if self.checkpoint_cap is None else CheckpointCap(engine.pool, backend, self.checkpoint_cap)
        workers = Workers(engine, backend, self.tuning_status, self.callbacks, cap, disk)
        shutdown.callback(self._stop_workers, workers)
        workers.recover()
        return workers

    def _guard_real_time(self, shutdown: ExitStack) -> DiskGuard:
        """A simulation must give the same result however slow its methods are, so it has neither guard."""
        engine = engine_of(self.scheduler)
        assert engine.journal is not None
        engine.journal.rides_out_a_full_disk = True
        engine.pool.timed_calls = shutdown.enter_context(closing(TimedCalls()))
        shutdown.callback(setattr, engine.pool, "timed_calls", None)
        return shutdown.enter_context(closing(DiskGuard(engine.pool, engine.journal)))

    def _save_metadata(self) -> None:
        self.metadata |= self.scheduler.metadata()
        with suppress(OSError):  # The disk may be full.
            super()._save_metadata()

    def _step(self, workers: Workers) -> bool:
        """Returns whether to go on."""
        engine = engine_of(self.scheduler)
        for callback in self.callbacks:
            callback.on_loop_start()
        with engine.lock:
            workers.poll()
            assert engine.journal is not None
            remote.serve(engine.journal, engine.commands)
            goes_on, recorded = self._dispatch(workers), engine.pool.recorded
        for callback in self.callbacks:
            callback.on_loop_end()
        with engine.lock:
            # A callback may have changed the pool, and a simulation must not jump ahead before that is acted on.
            return goes_on if engine.pool.recorded == recorded else self._dispatch(workers)

    def _dispatch(self, workers: Workers) -> bool:
        workers.release()
        if self._stop_requested:
            return False
        # Syne Tune's simulator looks for its deadline in reports, and an idle pool has none.
        if is_simulator(self.trial_backend) and self.trial_backend.time_keeper.time() > (self._deadline or math.inf):
            return False
        if self.stop_criterion is not None and self.stop_criterion(self.tuning_status):
            return workers.are_finishing or (self.wait_trial_completion_when_stopping and bool(workers.busy))
        backend = self.trial_backend
        spent = backend.time_keeper.time() if is_simulator(backend) else self.tuning_status.wallclock_time
        engine_of(self.scheduler).pool.foresee((self._deadline or math.inf) - spent, self.n_workers)
        workers.fill(self.n_workers)
        return bool(workers.busy) or self._awaits_tenants()

    def _awaits_tenants(self) -> bool:
        studies = engine_of(self.scheduler).pool.state.studies.values()
        return self.keep_alive or any(study.is_live and not study.tenant.own_workers for study in studies)

    def _rest(self, workers: Workers) -> None:
        backend = self.trial_backend
        if not isinstance(backend, SimulatedBackend):
            self._sleep()
            return
        # A simulation jumps to its next report, so it must be told of the deadlines on the way.
        deadline = getattr(self.stop_criterion, "max_wallclock_time", None)
        alarms = [*workers.deadlines(), *([] if deadline is None else [deadline])]
        if upcoming := [alarm for alarm in alarms if alarm >= backend.now]:
            if min(upcoming) != self._alarm:
                self._alarm = min(upcoming)
                backend.wake_at(self._alarm + 1e-6)  # just after, whatever the rounding
        elif not workers.busy:
            self._sleep()

    def _sleep(self) -> None:
        backend = self.trial_backend
        (backend.wait if isinstance(backend, Backend) else time.sleep)(self.sleep_time)
        for callback in self.callbacks:
            callback.on_tuning_sleep(self.sleep_time)

    def _stop_workers(self, workers: Workers) -> None:
        engine = engine_of(self.scheduler)
        with engine.lock, ExitStack() as steps:
            self._stop_requested = False
            steps.callback(self.tuning_status.mark_running_job_as_stopped)
            steps.callback(workers.requeue_all)
            steps.callback(self.trial_backend.stop_all)

    def _interrupt(self, signal_number: int) -> None:
        self.interrupted = signal_number
        self.stop()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_directory": state.pop("tuner_path", None)} | state)  # The first release had it so.


def _refuse_scripts(tenant: Tenant) -> None:
    raise ValueError(f"Tenant {tenant.name!r}: this pool has no workers to run its script, so it needs own_workers")
