"""What stands behind a scheduler: the pool, those who act on it, and its journal."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import require
from mmt_scheduler.history.studies import History
from mmt_scheduler.journal import Journal, JournalError
from mmt_scheduler.journal.database import FILE_NAME as JOURNAL_NAME
from mmt_scheduler.journal.journal import replaying
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.events import TrialLocated
from mmt_scheduler.pool.monitor import RunMonitor
from mmt_scheduler.pool.pool import Assignment, Pool
from mmt_scheduler.pool.run_config import RunConfig
from mmt_scheduler.pool.tables import Best, ParetoResult, Recommendation, best_of
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Trial
from mmt_scheduler.schedulers.checkpoints import folder_of, front_with_checkpoints, with_checkpoint
from mmt_scheduler.space import Config


class Engine:
    def __init__(self, pool: Pool, tenant_attr: str | None) -> None:
        self.pool = pool
        self.monitor = RunMonitor(self.pool)
        self.commands = Commands(self.pool, tenant_attr)
        self.tenants = _Tenants(self.pool)
        self.backend_tenants = _BackendTenants(self.pool)
        self.lock = threading.RLock()  # other threads may steer or read while a tuner runs
        self.directory: Path | None = None
        self.journal: Journal | None = None
        self._tenant_attr = tenant_attr

    def named(self, tenant: str, config: Config) -> Config:
        return dict(config) if self._tenant_attr is None else {**config, self._tenant_attr: tenant}

    def run_config(self, assignment: Assignment) -> RunConfig:
        config = self.named(assignment.tenant, assignment.config)
        return RunConfig(config, self.tenants[assignment.tenant], assignment.trial.resource, assignment.end)

    def locate(self, trial: Trial, backend: object) -> None:
        """Record where the backend has the trial's files, unless that is in the run's directory."""
        trials, state = getattr(backend, "local_path", None), self.pool.state
        if isinstance(trials, str | os.PathLike):
            folder, known = Path(trials, str(state.label(trial))).absolute(), folder_of(state, trial, self.directory)
            if known is None or known.path != folder:
                self.pool.record(TrialLocated(trial.id, str(folder)))

    def best(self, name: str) -> Best | None:
        with self.lock:
            state = self.pool.state
            return with_checkpoint(best_of(state, state.study(name)), state, self.directory)

    def pareto(self, name: str) -> list[ParetoResult]:
        with self.lock:
            return front_with_checkpoints(self.pool.state, self.pool.state.study(name), self.directory)

    def recommend(self, name: str) -> Recommendation | None:
        with self.lock:
            state = self.pool.state
            return with_checkpoint(self.pool.recommend(state.study(name)), state, self.directory)

    def open(self, directory: str | os.PathLike[str], check_runnable: Callable[[Tenant], None] | None = None) -> None:
        """Keep a journal in the directory from now on, and continue from what it holds."""
        directory, pool = Path(directory).absolute(), self.pool
        is_own = directory == self.directory
        rule = f"this scheduler has run already, {f'in {self.directory}' if self.directory else 'without a journal'}"
        require(is_own or not (self.directory or pool.state.owners), "directory", str(directory), rule)
        self.commands.check_runnable = check_runnable
        listed = set(self.tenants)
        if self.journal is None:
            self._restore(directory, is_own)
        for name, study in pool.state.studies.items():
            try:
                if check_runnable is not None and study.is_live and not study.tenant.own_workers:
                    check_runnable(study.tenant)
            except ValueError as error:
                if name in listed and not study.ledger.trials:
                    raise
                pool.halt(study, str(error))  # it joined on another day or machine, and must not block the others

    def learn_from(self, history: History) -> None:
        self.commands.welcome = partial(_welcome, self.pool, history)
        self.commands.welcome(list(self.tenants.values()))

    def close(self) -> None:
        with self.lock:
            if self.journal is not None:
                self.journal.close()
            self.journal = self.pool.store = self.commands.check_runnable = None
            self.pool.now = None
            self.monitor.finishing.clear()

    def _restore(self, directory: Path, is_own: bool) -> None:
        if is_own and not (directory / JOURNAL_NAME).exists():
            raise JournalError(
                f"This scheduler's journal is no longer in {directory}. If the run has moved, give its directory to a "
                "new scheduler or PoolTuner."
            )
        pool, at_hand = self.pool, dict(self.tenants)
        before, journal = pool.state, Journal(directory)
        try:
            with replaying(journal.path):
                pool.restore(journal.events(at_hand))
            pool.store = self.journal = journal
            journal.tenant_attr = self._tenant_attr
            if not is_own:
                with pool.all_or_nothing():
                    self.commands.declare(list(at_hand.values()))
                    self.commands.carry_over(before)
        except BaseException:
            journal.close()
            self.journal = pool.store = None
            pool.become(before)
            raise
        self.directory = directory

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())


def _welcome(pool: Pool, history: History, tenants: Sequence[Tenant]) -> None:
    for tenant, ledger in history.studies_for(tenants):
        pool.learn_from(tenant, ledger)


class _Tenants(Mapping[str, Tenant]):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def __getitem__(self, name: str) -> Tenant:
        return self._pool.state.studies[name].tenant

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._pool.state.studies))

    def __len__(self) -> int:
        return len(self._pool.state.studies)


class _BackendTenants(_Tenants):
    """Without those that bring their own workers, which have no script for a backend to find."""

    def __getitem__(self, name: str) -> Tenant:
        if (tenant := super().__getitem__(name)).own_workers:
            raise KeyError(name)
        return tenant

    def __iter__(self) -> Iterator[str]:
        return filter(self.__contains__, super().__iter__())

    def __len__(self) -> int:
        return sum(1 for _ in self)
