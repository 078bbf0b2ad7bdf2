"""Workers that users run themselves: lending them runs, hearing from them, and taking back what they abandon."""

import time
from collections.abc import Callable
from typing import NamedTuple

from syne_tune.constants import ST_WORKER_TIMESTAMP

from mmt_scheduler import clock
from mmt_scheduler.pool.events import Worker
from mmt_scheduler.pool.leases import Lease
from mmt_scheduler.pool.monitor import Ending
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.schedulers.engine import Engine


class Measurement(NamedTuple):
    resource: float | None  # None for a tenant with one result a trial
    value: float
    others: dict[str, float]


class OwnWorkers:
    """Each call can be repeated to no effect. All but `renew` need the engine's lock."""

    def __init__(self, engine: Engine, lease_seconds: float, timer: Callable[[], float] = time.monotonic) -> None:
        self._engine, self._pool, self._monitor = engine, engine.pool, engine.monitor
        self.lease_seconds = lease_seconds
        self._timer = timer
        # Not in the journal: nobody could renew while the controller was down, so each lease then gets a new term.
        self._renewed: dict[int, float] = {}

    def lend(self, worker: Worker) -> None:
        """Start a run for the worker, unless it has one or no tenant can use it."""
        self._pool.now = clock.now()
        if worker not in self._pool.state.leases.by_worker:
            self._pool.assign(worker=worker)

    def renew(self, number: int) -> None:
        self._renewed[number] = self._timer()

    def measure(self, number: int, measurement: Measurement, arrived: float) -> None:
        lease, trial = self._look_up(number)
        if lease.end is None and not lease.has(measurement.resource, measurement.value):
            tenant = self._pool.state.owners[trial.id].tenant
            result = {**measurement.others, ST_WORKER_TIMESTAMP: arrived, tenant.first_metric: measurement.value}
            if tenant.resource_attr is not None and measurement.resource is not None:
                result[tenant.resource_attr] = measurement.resource
            with self._pool.all_or_nothing():  # or a crash could part a measurement from its verdict
                self._monitor.take_reports(trial, [result])

    def complete(self, number: int, final: Measurement | None, arrived: float) -> None:
        lease, trial = self._look_up(number)
        with self._pool.all_or_nothing():
            if final is not None:
                self.measure(number, final, arrived)
                trade_offs = self._pool.state.owners[trial.id].ledger.trade_offs
                # A last measurement that is on record may come again, with what was measured after it.
                if lease.end is None and trade_offs is not None and final.others.keys() & trade_offs.missing(trial):
                    self._monitor.take_reports(trial, [final.others])
            if lease.end is None:
                self._monitor.exited(trial)

    def reject(self, number: int, reason: str) -> None:
        lease, trial = self._look_up(number)
        if lease.end is None:
            with self._pool.all_or_nothing():
                self._monitor.end(trial, Ending(TrialState.FAILED, reason))
                if trial.resources:
                    self._engine.commands.mark_infeasible(trial.id, reason)

    def sweep(self) -> None:
        """End the runs whose time is up or whose tenant has stopped, and requeue those whose lease has expired."""
        state, now = self._pool.state, self._timer()
        for lease in list(state.leases.by_trial.values()):
            study, trial = state.owners[lease.trial_id], state.trial(lease.trial_id)
            has_expired = now - self._renewed.setdefault(lease.number, now) > self.lease_seconds
            if (ending := self._monitor.interruption(study, trial)) is not None:
                self._monitor.end(trial, ending)
            elif has_expired and trial.resources and not study.ledger.has_resource:
                self._monitor.exited(trial)  # its one result is in
            elif has_expired:
                self._pool.lose(trial)
        for number in list(self._renewed):
            if state.leases.by_number[number].end is not None:
                del self._renewed[number]

    def _look_up(self, number: int) -> tuple[Lease, Trial]:
        self._pool.now = clock.now()
        lease = self._pool.state.leases.by_number[number]
        return lease, self._pool.state.trial(lease.trial_id)
