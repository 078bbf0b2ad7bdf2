"""The scheduler that shares workers among tenants."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mmt_scheduler.checks import check_number, check_text, require
from mmt_scheduler.history import HistorySource
from mmt_scheduler.history.studies import History
from mmt_scheduler.models.progress import Outlook
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.description import policy_from
from mmt_scheduler.pool.policies import Policy
from mmt_scheduler.pool.tables import Best, ParetoResult, Recommendation
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.schedulers.adapter import PoolScheduler


class MultiTenantScheduler(PoolScheduler):
    """Gives each free worker to the tenant and the trial with the most expected improvement per second.

    `policy` is "eirate", "fair", "round_robin", "random" or a `Policy`. Each suggested configuration carries its
    tenant's name under `tenant_attr`. `history` is past results to learn from. `journal` is a directory in which to
    keep every event, and from which to continue. Any thread may read or change the pool while it is being tuned.
    """

    def __init__(
        self,
        tenants: Iterable[Tenant] = (),
        *,
        policy: str | Policy = "eirate",
        random_seed: int | None = None,
        tenant_attr: str = "tenant",
        history: HistorySource | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        check_text("tenant_attr", tenant_attr)
        require(isinstance(tenants, Iterable), "tenants", tenants, "it must be a list of Tenant")
        require(isinstance(journal, str | os.PathLike | None), "journal", journal, "it must be a directory's path")
        super().__init__(policy_from(policy), random_seed, tenant_attr)
        self._engine.commands.add_tenants(list(tenants))
        past = None if history is None else History(history, list(self.tenants.values()), tenant_attr)
        if journal is not None:
            self._engine.open(journal)
        if past is not None:
            self._engine.learn_from(past)

    def best(self, name: str) -> Best | None:
        """A tenant's best result at any resource level, on its first metric and within its limits; None before one."""
        return self._engine.best(name)

    def pareto(self, name: str) -> list[ParetoResult]:
        """The results within the limits that no other beats on all metrics, from the best on the first."""
        return self._engine.pareto(name)

    def recommend(self, name: str) -> Recommendation | None:
        """The configuration to use, with an estimate of its value that is free of luck; None before a result."""
        return self._engine.recommend(name)

    def outlook(self, name: str, seconds: float) -> Outlook | None:
        """What so much more worker time should gain on `best`; None until there are two results to judge by."""
        check_number("seconds", seconds, at_least=0)
        with self._engine.lock:
            return self._pool.state.study(name).outlook(seconds)

    def decisions(self) -> pd.DataFrame:
        """A row for each of the latest thousand times that a worker was given out, with the reason."""
        with self._engine.lock:
            return tables.decisions(self._pool.state)

    def add_tenant(self, tenant: Tenant) -> None:
        with self._commands() as commands:
            commands.add_tenants([tenant])

    def update_tenant(self, name: str, /, **changes: Any) -> None:
        """Change any setting that does not alter what results mean: `weight`, `searcher`, a wider `config_space`."""
        with self._commands() as commands:
            commands.update_tenant(name, changes)

    def pause_tenant(self, name: str) -> None:
        """Take its workers away. Its running trials go on from their checkpoints when it is resumed."""
        with self._commands() as commands:
            commands.pause_tenant(name)

    def resume_tenant(self, name: str) -> None:
        """Take up a tenant that was paused, or halted after failures."""
        with self._commands() as commands:
            commands.resume_tenant(name)

    def cancel_tenant(self, name: str) -> None:
        """End a tenant for good. Its results stay."""
        with self._commands() as commands:
            commands.cancel_tenant(name)

    def queue_config(self, name: str, config: Mapping[str, Any]) -> None:
        """Make this the tenant's next trial, even past `max_trials`."""
        with self._commands() as commands:
            commands.queue_config(name, config)

    def stop_trial(self, trial_id: int) -> None:
        with self._commands() as commands:
            commands.stop_trial(trial_id)

    def mark_infeasible(self, trial_id: int) -> None:
        """Treat a trial as failed: its results no longer count, and the search avoids its region."""
        with self._commands() as commands:
            commands.mark_infeasible(trial_id)

    def correct_result(self, trial_id: int, value: float, resource: float | None = None) -> None:
        """Replace the value at a resource level, by default the one that `trials()` shows."""
        with self._commands() as commands:
            commands.correct_result(trial_id, value, resource)

    def delete_result(self, trial_id: int, resource: float | None = None) -> None:
        """Forget the value at a resource level. By default all are forgotten, and the trial is stopped."""
        with self._commands() as commands:
            commands.delete_result(trial_id, resource)
