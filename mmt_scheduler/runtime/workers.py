"""Carrying out a pool's decisions on a backend, and telling the pool what came of them."""

import errno
import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from syne_tune.backend.trial_status import Status
from syne_tune.backend.trial_status import Trial as TunerTrial
from syne_tune.optimizer.scheduler import SchedulerDecision
from syne_tune.tuner_callback import TunerCallback
from syne_tune.tuning_status import TuningStatus

from mmt_scheduler.backends.base import Backend
from mmt_scheduler.pool.events import TrialLabelled
from mmt_scheduler.pool.monitor import Ending
from mmt_scheduler.pool.pool import Assignment
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.runtime.checkpoints import CheckpointCap
from mmt_scheduler.runtime.disk import DiskGuard
from mmt_scheduler.schedulers.engine import Engine

logger = logging.getLogger(__name__)

_STATUSES = {
    TrialState.RUNNING: Status.in_progress,
    TrialState.PAUSED: Status.paused,
    TrialState.REQUEUED: Status.paused,
    TrialState.COMPLETED: Status.completed,
    TrialState.STOPPED: Status.stopped,
    TrialState.FAILED: Status.failed,
}


class Workers:
    """The backend's trial ids are the pool's."""

    def __init__(
        self,
        engine: Engine,
        backend: Backend,
        status: TuningStatus,
        callbacks: Sequence[TunerCallback],
        cap: CheckpointCap | None,
        disk: DiskGuard | None,
    ) -> None:
        self._engine, self._pool, self._monitor = engine, engine.pool, engine.monitor
        self._backend, self._status, self._callbacks, self._cap = backend, status, callbacks, cap
        self._disk = disk
        self.busy: dict[int, TunerTrial] = {}
        self._ending: dict[
            int, TrialState
        ] = {}  # The pool has ended these runs, and their processes are on their way out.
        self._deferred: dict[int, Assignment] = {}  # They wait for their last run's end, or for room on the disk.
        self._monitor.lets_runs_finish, self._monitor.finishing = backend.lets_runs_finish, {}

    @property
    def are_finishing(self) -> bool:
        """Whether a run has reached its end, and may be saving its model."""
        return not self._monitor.finishing.keys().isdisjoint(self.busy)

    def recover(self) -> None:
        """Take over from an earlier controller: record what its runs reported, and adopt or requeue them."""
        pool, state = self._pool, self._pool.state
        trials = [state.trial(trial_id) for trial_id in state.owners]
        configs = {trial.id: self._engine.named(state.owners[trial.id].tenant.name, trial.config) for trial in trials}
        lent = state.leases.by_trial  # their workers have outlived the controller
        interrupted = [trial for trial in trials if trial.state is TrialState.RUNNING and trial.id not in lent]
        recovery = self._backend.recover(configs, {trial.id for trial in interrupted})
        pool.now = now = self._backend.clock()
        for trial in interrupted:
            run = state.owners[trial.id].usage.runs[trial.id]
            if (granted := self._backend.busy_since(trial.id)) is not None:  # The journal has no word of its wait.
                run.last_heard = max(run.last_heard or granted, min(granted, now))
            self._monitor.catch_up(trial, recovery.reports.get(trial.id, []))
            if trial.id in recovery.adopted:
                self.busy[trial.id] = self._backend._trial_dict[trial.id]
                self._note_idleness([trial.id])
                continue
            # The time between the last report and now is not the tenant's doing.
            pool.now = None
            self._monitor.cut_off(trial)
            pool.now = now
        for trial in trials:
            if state.label(trial) != trial.id:
                pool.record(TrialLabelled(trial.id, trial.id))
            self._status.update({trial.id: (self._backend._trial_dict[trial.id], _STATUSES[trial.state])}, [])
            if self._cap is not None:
                self._cap.measure(trial.id)
        for study in state.studies.values():
            pool.settle(study)

    def poll(self) -> None:
        followed = [trial_id for trial_id in self.busy if trial_id not in self._ending]
        statuses, results = self._backend.fetch_status_results(trial_ids=followed)
        self._note_idleness(followed)
        for callback in self._callbacks:
            callback.on_fetch_status_results(trial_status_dict=statuses, new_results=results)
        by_trial = defaultdict(list)
        for trial_id, result in results:
            by_trial[trial_id].append(result)
        for trial_id, (record, status) in statuses.items():
            self._follow(self._pool.state.trial(trial_id), record, status, by_trial.get(trial_id, []))
        self._status.update({trial_id: (self.busy[trial_id], Status.in_progress) for trial_id in by_trial}, results)
        self._note_idleness(by_trial)

    def release(self) -> None:
        """End the runs whose time is up, and free the workers of all that the pool has ended."""
        state = self._pool.state
        for trial_id in list(self.busy):
            study, trial = state.owners[trial_id], state.trial(trial_id)
            is_running = trial.state is TrialState.RUNNING and trial_id not in self._ending
            if is_running and (ending := self._monitor.interruption(study, trial)):
                self._monitor.conclude(trial, self._with_log(trial, ending))
            if trial.state is not TrialState.RUNNING:
                self._ending[trial_id] = trial.state
            if trial_id in self._ending and self._backend.wind_down(trial_id):
                self._free(trial)
        for trial_id, assignment in list(self._deferred.items()):
            if assignment.trial.state is not TrialState.RUNNING and not assignment.is_new:
                del self._deferred[trial_id]
        self._pool.attend_to_slow_methods()
        if self._cap is not None:
            self._cap.enforce()

    def fill(self, n_workers: int) -> None:
        while not self._is_disk_full():
            # A run is on record before it starts.
            if (ready := next((key for key in self._deferred if key not in self.busy), None)) is not None:
                self._start(self._deferred.pop(ready))
                continue
            if len(self.busy) + len(self._deferred) >= n_workers:
                return
            assignment = self._pool.assign(has_room=self._backend.has_room, is_passed_over=self._backend.is_passed_over)
            if assignment is None:
                return
            self._deferred[assignment.trial.id] = assignment

    def deadlines(self) -> Iterator[float]:
        """When time limits and budgets run out, if nothing else happens first."""
        state, now = self._pool.state, self._backend.clock()
        for trial_id in self.busy:
            tenant, usage = state.owners[trial_id].tenant, state.owners[trial_id].usage
            if tenant.timeout is not None and trial_id in usage.runs:
                yield now + tenant.timeout - state.trial(trial_id).worker_seconds - usage.runs[trial_id].silence(now)
            if trial_id in usage.runs and math.isfinite((run := usage.runs[trial_id]).overdue_after):
                yield now + run.overdue_after - run.seconds - run.silence(now)
            if tenant.budget is not None and usage.runs:
                yield now + (tenant.budget - usage.seconds - usage.unreported(now)) / len(usage.runs)

    def requeue_all(self) -> None:
        """Call it once the backend has stopped every run."""
        self._pool.now = self._backend.clock()
        for trial_id in {**self.busy, **self._deferred}:
            trial = self._pool.state.trial(trial_id)
            if trial.state is TrialState.RUNNING:
                self._monitor.note(trial, [] if trial_id in self._deferred else self._backend.last_reports(trial_id))
                self._monitor.cut_off(trial)

    def _follow(self, trial: Trial, record: TunerTrial, status: str, results: list[dict[str, Any]]) -> None:
        if trial.state is TrialState.RUNNING and results:
            self._monitor.take_reports(trial, results)
        if trial.state is TrialState.RUNNING and status in (Status.completed, Status.failed, Status.stopped):
            self._exited(trial, status)
        ended = SchedulerDecision.STOP if trial.is_over else SchedulerDecision.PAUSE
        for result in results:
            goes_on = trial.state is TrialState.RUNNING or result is not results[-1]
            for callback in self._callbacks:
                decision = SchedulerDecision.CONTINUE if goes_on else ended
                callback.on_trial_result(trial=record, status=status, result=result, decision=decision)
        if trial.state is TrialState.RUNNING:
            self._backend.proceed(trial.id)

    def _exited(self, trial: Trial, status: str) -> None:
        outcome, see_log = self._backend.outcome(trial.id), f"; see {self._backend.log_location(trial.id)}"
        error = (outcome.reason or "its script ended with an error") + see_log
        if trial.id in self._monitor.finishing and (status != Status.completed or outcome.reason):
            # Its results stand, but its last checkpoint may not.
            logger.warning("Trial %d reported its last step, but %s", trial.id, error)
            self._monitor.end(trial, self._monitor.finishing[trial.id][0]._replace(reason=error))
        elif status == Status.completed:
            self._monitor.exited(trial, resumable=True, detail=see_log)
        elif status == Status.failed and self._is_disk_full():
            self._monitor.end(trial, Ending(TrialState.REQUEUED, "the disk was full"))
        elif status == Status.failed and os.strerror(errno.ENOSPC) in outcome.reason:
            self._pool.lose(trial, f": {error}")  # Another trial's files may have been in its way for a moment.
        elif status == Status.failed:
            self._monitor.end(trial, Ending(TrialState.FAILED, error))
        elif outcome.was_preempted:
            self._pool.end(trial, TrialState.REQUEUED, outcome.reason)
        else:
            self._pool.lose(trial, (outcome.reason and f" ({outcome.reason})") + see_log, was_killed=outcome.was_killed)

    def _is_disk_full(self) -> bool:
        return self._disk is not None and self._disk.is_full()

    def _note_idleness(self, trial_ids: Iterable[int]) -> None:
        self._pool.now = now = self._backend.clock()
        for trial_id in trial_ids:
            if (run := self._pool.state.owners[trial_id].usage.runs.get(trial_id)) is not None:
                run.set_idle(self._backend.idle_since(trial_id), now, self._backend.busy_since(trial_id))

    def _free(self, trial: Trial) -> None:
        record, state = self.busy.pop(trial.id), self._ending.pop(trial.id)
        self._monitor.finishing.pop(trial.id, None)
        # Only a paused trial can be resumed, and a stop may delete the checkpoint of a tenant's best, or of its front.
        if trial.is_over and not self._pool.state.owners[trial.id].ledger.is_on_front(trial):
            self._backend.stop_trial(trial_id=trial.id, result=None)
        else:
            self._backend.pause_trial(trial_id=trial.id, result=self._last_result(trial))
        self._status.update({trial.id: (record, _STATUSES[state])}, [])
        if state is TrialState.COMPLETED:
            for callback in self._callbacks:
                callback.on_trial_complete(record, self._last_result(trial))
        if self._cap is not None:
            self._cap.measure(trial.id)

    def _start(self, assignment: Assignment) -> None:
        trial, config = assignment.trial, self._engine.run_config(assignment)
        # The time that the decision took is billed to nobody.
        self._pool.now = self._backend.clock()
        if (run := self._pool.state.owners[trial.id].usage.runs.get(trial.id)) is not None:
            run.last_heard = self._pool.now
        if assignment.is_new:
            # A backend numbers a trial by counting its ids, so it must also count those lent to users' own workers.
            self._backend.trial_ids.extend(range(len(self._backend.trial_ids), trial.id))
            record = self._backend.start_trial(config=config)
        else:
            record = self._backend.resume_trial(trial_id=trial.id, new_config=config)
        self.busy[trial.id] = record
        self._engine.locate(trial, self._backend)
        self._note_idleness([trial.id])
        self._status.update({trial.id: (record, Status.in_progress)}, [])
        for callback in self._callbacks:
            (callback.on_start_trial if assignment.is_new else callback.on_resume_trial)(record)

    def _last_result(self, trial: Trial) -> dict[str, Any]:
        return self._status.trial_metric_statistics[trial.id].last_metrics

    def _with_log(self, trial: Trial, ending: Ending) -> Ending:
        if ending.state is not TrialState.FAILED:
            return ending
        return ending._replace(reason=f"{ending.reason}; see {self._backend.log_location(trial.id)}")
