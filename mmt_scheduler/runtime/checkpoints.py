"""Keeping the checkpoints of a pool within a number of bytes."""

import math

from mmt_scheduler.backends.base import Backend
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.records import Trial, TrialState


class CheckpointCap:
    """The least promising checkpoints go first. Those of running trials, and each tenant's front, never do."""

    def __init__(self, pool: Pool, backend: Backend, cap: float) -> None:
        self._pool, self._backend, self._cap = pool, backend, cap
        self._sizes: dict[int, int] = {}
        self._total = 0

    def measure(self, trial_id: int) -> None:
        size = self._backend.checkpoint_bytes(trial_id)
        self._total += size - self._sizes.pop(trial_id, 0)
        if size:
            self._sizes[trial_id] = size

    def enforce(self) -> None:
        if self._total <= self._cap:
            return
        state = self._pool.state
        trials = [state.trial(trial_id) for trial_id in self._sizes]
        for trial in sorted(filter(self._may_go, trials), key=self._promise):
            if self._total <= self._cap:
                return
            if not trial.is_over:
                self._pool.end(trial, TrialState.STOPPED, "its checkpoint was removed to stay within checkpoint_cap")
            self._backend.delete_checkpoint(trial.id)
            self._total -= self._sizes.pop(trial.id)

    def _may_go(self, trial: Trial) -> bool:
        in_use = trial.state in (TrialState.RUNNING, TrialState.REQUEUED)
        return not in_use and not self._pool.state.owners[trial.id].ledger.is_on_front(trial)

    def _promise(self, trial: Trial) -> tuple[bool, float]:
        """Trials that cannot go on come lowest, and then those that are furthest down their rung."""
        if trial.rung < 0 or not math.isfinite(trial.best_loss):
            return not trial.is_over, 0.0
        better, count = self._pool.state.owners[trial.id].ledger.rank(trial)
        return not trial.is_over, 1 - (better + 0.5) / count
