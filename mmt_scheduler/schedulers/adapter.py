"""Syne Tune's scheduler protocol, on a pool."""

import math
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import pandas as pd
from syne_tune.backend.trial_status import Trial as TunerTrial
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialScheduler, TrialSuggestion

from mmt_scheduler.checks import check_count
from mmt_scheduler.launch.plan import number
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.monitor import Ending
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.records.goals import SECONDS
from mmt_scheduler.schedulers.checkpoints import folder_of
from mmt_scheduler.schedulers.engine import Engine
from mmt_scheduler.schedulers.stock_tuner import Caller, Modes, StockTunerMonitor
from mmt_scheduler.schedulers.trial_ids import TrialIds
from mmt_scheduler.schedulers.upgrade import upgraded_scheduler


class PoolScheduler(TrialScheduler):
    """The pool numbers trials itself, since the tuner names a trial only after it has been suggested."""

    def __init__(self, policy: Policy, random_seed: int | None, tenant_attr: str | None) -> None:
        if random_seed is not None:
            check_count("random_seed", random_seed, at_least=0)
        super().__init__(random_seed=secrets.randbits(31) if random_seed is None else int(random_seed))
        self.tenant_attr = tenant_attr
        self._engine = Engine(Pool(policy, self.random_seed), tenant_attr)
        self._pool, self._monitor = self._engine.pool, StockTunerMonitor(self._engine.pool)
        self._ids = TrialIds(self._pool, tenant_attr)
        self._resumable: set[int] = set()  # the trials that this tuner's backend holds as paused
        self._caller = Caller()

    def suggest(self, trial_id: int | None = None) -> TrialSuggestion | None:
        """`trial_id` is the id that a new trial will have, as Syne Tune 0.13 passes it."""
        if trial_id is not None:
            check_count("trial_id", trial_id, at_least=0)
        with self._journalled():
            self._meet_caller()
            self._pool.foresee(*self._caller.deadline)
            assignment = self._monitor.assign()
            if assignment is None:
                return None
            trial, config = assignment.trial, self._engine.run_config(assignment)
            if trial.id in self._resumable:
                self._resumable.remove(trial.id)
                return TrialSuggestion.resume_suggestion(self._pool.state.label(trial), config)
            earlier = self._earlier_checkpoint(trial)
            self._ids.suggested(trial, None if trial_id is None else int(trial_id))
            return TrialSuggestion.start_suggestion(config, checkpoint_trial_id=earlier)

    def on_trial_add(self, trial: TunerTrial) -> None:
        with self._journalled():
            self._ids.added(trial)
            if (ours := self._ids.known(trial.trial_id)) is not None:
                self._engine.locate(ours, self._caller.backend)

    def on_trial_result(self, trial: TunerTrial, result: dict[str, Any]) -> str:
        with self._journalled():
            ours = self._ids.heard_of(trial)
            if ours is None:
                return SchedulerDecision.STOP
            created = trial.creation_time.timestamp() if isinstance(trial.creation_time, datetime) else None
            if ours.state is TrialState.RUNNING and self._monitor.take_reports(ours, [result], created):
                return SchedulerDecision.CONTINUE
            self._monitor.settle(ours)
            if ours.is_over:
                return SchedulerDecision.STOP
            self._resumable.add(ours.id)
            return SchedulerDecision.PAUSE

    def on_trial_complete(self, trial: TunerTrial, result: dict[str, Any]) -> None:
        with self._journalled():
            ours = self._ids.heard_of(trial)
            if ours is None or ours.state is not TrialState.RUNNING:
                return
            if self._is_repeated(ours, result) or self._monitor.take_reports(ours, [result]):
                self._monitor.exited(ours)

    def on_trial_error(self, trial: TunerTrial) -> None:
        with self._journalled():
            ours = self._ids.heard_of(trial)
            if ours is not None and not ours.is_over:
                outcome = getattr(self._caller.backend, "outcome", None)  # Our backends know the error.
                reason = (outcome and outcome(trial.trial_id).reason) or "its script ended with an error"
                self._monitor.end(ours, Ending(TrialState.FAILED, reason))

    def on_trial_remove(self, trial: TunerTrial) -> None:
        with self._journalled():
            ours = self._ids.known(trial.trial_id)
            if ours is not None and ours.state is TrialState.RUNNING:
                self._monitor.end(ours, Ending(TrialState.STOPPED, "the tuner removed it"))

    def metric_names(self) -> list[str]:
        return list(self._modes())

    def metric_mode(self) -> str | list[str]:
        """The mode of all metrics, or if they differ a list that goes with `metric_names`."""
        modes = Modes(self._modes().values())
        return modes if len(set(modes)) > 1 else modes[0]

    def metadata(self) -> dict[str, Any]:
        return {
            "scheduler_name": type(self).__name__,
            "metric_names": self.metric_names(),
            "metric_mode": self.metric_mode(),
            "random_seed": self.random_seed,
            "tenants": list(self.tenants),
        }

    @property
    def tenants(self) -> Mapping[str, Tenant]:
        """The tenants by name. It follows the pool as they are added and changed, so a backend can keep it."""
        return self._engine.tenants

    def summary(self) -> pd.DataFrame:
        """A row per tenant."""
        with self._engine.lock:
            return tables.summary(self._pool.state)

    def trials(self) -> pd.DataFrame:
        """A row per trial."""
        with self._engine.lock:
            return tables.trials(self._pool.state)

    def close(self) -> None:
        """Let go of the journal, so that another scheduler in this process can open it."""
        self._engine.close()

    @contextmanager
    def _journalled(self) -> Iterator[None]:
        """Hold the lock, and the journal if there is one. A copy or a closed scheduler has to catch up with it."""
        engine = self._engine
        with engine.lock:
            if engine.directory is not None and engine.journal is None:
                engine.open(engine.directory)
            yield

    @contextmanager
    def _commands(self) -> Iterator[Commands]:
        with self._engine.lock:
            was_closed = self._engine.journal is None
            try:
                with self._journalled():
                    yield self._engine.commands
            finally:
                if was_closed:
                    self.close()

    def _modes(self) -> dict[str, str]:
        """By metric, as the first tenant with that metric has it."""
        modes: dict[str, str] = {}
        for tenant in self.tenants.values():
            for name, mode in zip(tenant.goals.objectives, tenant.goals.modes, strict=True):
                if name == tenant.first_metric or name != SECONDS[0]:  # No report holds that.
                    modes.setdefault(name, mode)
        return modes or {"metric": "min"}

    def _is_repeated(self, trial: Trial, result: dict[str, Any]) -> bool:
        """A tuner completes a trial with its last result again, but a loop of the user's own may bring a new one."""
        study = self._pool.state.owners[trial.id]
        tenant, trade_offs = study.tenant, study.ledger.trade_offs
        if not trial.resources or (trade_offs is not None and result.keys() & trade_offs.missing(trial)):
            return False
        if tenant.resource_attr is not None:
            return not number(result.get(tenant.resource_attr)) > trial.resource
        loss = tenant.sign * number(result.get(tenant.first_metric))
        return not math.isfinite(loss) or loss == trial.losses[-1]

    def _earlier_checkpoint(self, trial: Trial) -> int | None:
        """A trial that the tuner saw complete, and the pool paused, goes on as a new one from its checkpoint."""
        label, folder = self._pool.state.label(trial), folder_of(self._pool.state, trial, None)
        return label if self._ids.known(label) is trial and folder is not None and folder.holding(None) else None

    def _meet_caller(self) -> None:
        """A tuner that is loaded, run again or replaced never polls the trials that were running."""
        is_new_run, is_new_tuner = self._caller.look()
        if is_new_tuner:  # its backend has none of our trials
            self._resumable, self._ids = set(), TrialIds(self._pool, self.tenant_attr)
        if not is_new_run:
            return
        self._ids.unnamed.clear()
        for study in self._pool.state.studies.values():
            for trial in list(study.ledger.running.values()):
                if self._caller.is_a_tuner or self._ids.known(self._pool.state.label(trial)) is not trial:
                    self._resumable.discard(trial.id)
                    self._monitor.cut_off(trial)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgraded_scheduler(state) if "_referee" in state else state)


def engine_of(scheduler: PoolScheduler) -> Engine:
    """For `PoolTuner`, which needs more than Syne Tune's protocol can say."""
    return scheduler._engine
