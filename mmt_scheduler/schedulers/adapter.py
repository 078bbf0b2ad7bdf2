"""Syne Tune's scheduler protocol, on a pool."""

import secrets
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import pandas as pd
from syne_tune import Tuner
from syne_tune.backend.trial_status import Trial as TunerTrial
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialScheduler, TrialSuggestion

from mmt_scheduler.checks import check_count
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.events import TrialLabelled
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.pool import Assignment, Pool
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Trial, TrialState


class _Tenants(Mapping[str, Tenant]):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def __getitem__(self, name: str) -> Tenant:
        return self._pool.state.studies[name].tenant

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._pool.state.studies))

    def __len__(self) -> int:
        return len(self._pool.state.studies)


class PoolScheduler(TrialScheduler):
    """The pool numbers trials itself, since the tuner names a trial only after it has been suggested."""

    def __init__(self, policy: Policy, random_seed: int | None, tenant_attr: str | None) -> None:
        if random_seed is not None:
            check_count("random_seed", random_seed, at_least=0)
        super().__init__(random_seed=secrets.randbits(31) if random_seed is None else int(random_seed))
        self.tenant_attr = tenant_attr
        self._pool = Pool(policy, self.random_seed)
        self._tenants = _Tenants(self._pool)
        self._unnamed: deque[Trial] = deque()
        self._by_tuner_id: dict[int, Trial] = {}
        self._resumable: set[int] = set()  # the trials that this tuner's backend holds as paused

    def suggest(self) -> TrialSuggestion | None:
        # The stock tuner never asks again after one None, so it is better to exceed a cap than to answer that early.
        assignment = self._pool.assign() or self._pool.assign(exceed_caps=True)
        self._pool.draining = assignment is None
        return None if assignment is None else self._suggestion(assignment)

    def on_trial_add(self, trial: TunerTrial) -> None:
        if not self._unnamed:
            raise ValueError(f"trial {trial.trial_id} was added, but this scheduler has not suggested it")
        ours = self._by_tuner_id[trial.trial_id] = self._unnamed.popleft()
        if self._pool.state.label(ours) != trial.trial_id:
            self._pool.record(TrialLabelled(ours.id, trial.trial_id))

    def on_trial_result(self, trial: TunerTrial, result: dict[str, Any]) -> str:
        ours = self._known(trial)
        if ours is None:
            return SchedulerDecision.STOP
        created = trial.creation_time.timestamp() if isinstance(trial.creation_time, datetime) else None
        if ours.state is TrialState.RUNNING and self._pool.report(ours, result, created):
            return SchedulerDecision.CONTINUE
        if ours.is_over:
            return SchedulerDecision.STOP
        self._resumable.add(ours.id)
        return SchedulerDecision.PAUSE

    def on_trial_complete(self, trial: TunerTrial, result: dict[str, Any]) -> None:
        ours = self._known(trial)
        # The tuner repeats the last result here. It counts only if a caller has skipped on_trial_result.
        if ours is not None and ours.state is TrialState.RUNNING and not ours.resources:
            self._pool.report(ours, result)
        if ours is not None and ours.state is TrialState.RUNNING:
            self._pool.finish(ours)

    def on_trial_error(self, trial: TunerTrial) -> None:
        ours = self._known(trial)
        if ours is not None and not ours.is_over:
            self._pool.end(ours, TrialState.FAILED, "its script ended with an error")

    def on_trial_remove(self, trial: TunerTrial) -> None:
        ours = self._known(trial)
        if ours is not None and ours.state is TrialState.RUNNING:
            self._pool.end(ours, TrialState.STOPPED, "the tuner removed it")

    def metric_names(self) -> list[str]:
        return list(dict.fromkeys(study.tenant.metric for study in self._pool.state.studies.values())) or ["metric"]

    def metric_mode(self) -> str:
        """The first tenant's, since Syne Tune knows one metric."""
        return next((study.tenant.mode for study in self._pool.state.studies.values()), "min")

    def metadata(self) -> dict[str, Any]:
        return {
            "scheduler_name": type(self).__name__,
            "metric_names": self.metric_names(),
            "metric_mode": self.metric_mode(),
            "random_seed": self.random_seed,
            "tenants": list(self._pool.state.studies),
        }

    @property
    def tenants(self) -> Mapping[str, Tenant]:
        """The tenants by name. It follows the pool as they are added and changed, so a backend can keep it."""
        return self._tenants

    def summary(self) -> pd.DataFrame:
        """A row per tenant."""
        return tables.summary(self._pool.state)

    def trials(self) -> pd.DataFrame:
        """A row per trial."""
        return tables.trials(self._pool.state)

    def _suggestion(self, assignment: Assignment) -> TrialSuggestion:
        trial, config = assignment.trial, assignment.config
        if self.tenant_attr is not None:
            config[self.tenant_attr] = assignment.tenant
        if trial.id in self._resumable:
            self._resumable.remove(trial.id)
            return TrialSuggestion.resume_suggestion(self._pool.state.label(trial), config)
        self._unnamed.append(trial)
        return TrialSuggestion.start_suggestion(config)

    def _known(self, trial: TunerTrial) -> Trial | None:
        """None for a run that the pool has since replaced."""
        ours = self._by_tuner_id.get(trial.trial_id)
        return ours if ours is not None and self._pool.state.label(ours) == trial.trial_id else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # A loaded tuner never polls the trials that were running, and tells nobody. A plain copy must keep them.
        if any(frame.f_code is Tuner.load.__code__ for frame, _ in traceback.walk_stack(None)):
            self._requeue_running("the tuner was loaded from its file")

    def _requeue_running(self, reason: str) -> None:
        self._pool.draining = False
        self._unnamed.clear()
        for study in self._pool.state.studies.values():
            for trial in list(study.ledger.running.values()):
                self._pool.end(trial, TrialState.REQUEUED, reason)
