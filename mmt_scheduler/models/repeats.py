"""A tenant's results by configuration, and what running one again has shown about noise."""

import math
import statistics
from bisect import insort

from mmt_scheduler.records import Ledger, Observation, Trial, TrialState
from mmt_scheduler.space import Space

LEADERS = 8
SURELY_EXACT = 2  # equal repeats; with a coarse metric one is no proof


class Repeats:
    """It follows the ledger. Call `catch_up` first."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._read = ledger, 0
        self._results: dict[tuple[bytes, int], list[Observation]] = {}  # by configuration and rung
        self._leading: list[tuple[float, int]] = []  # the best observations' losses and trials
        self._squares = 0.0
        self.count = 0  # of results beyond a configuration's first at a rung

    def catch_up(self) -> None:
        for seen in self._ledger.observations[self._read :]:
            if not math.isfinite(seen.loss):
                continue
            earlier = self._results.setdefault((Space.key(seen.trial.point), seen.rung), [])
            if earlier:
                gap = seen.loss - statistics.fmean(other.loss for other in earlier)
                self._squares += gap * gap * len(earlier) / (len(earlier) + 1)
                self.count += 1
            earlier.append(seen)
            insort(self._leading, (seen.loss, seen.trial.id))
            del self._leading[LEADERS * len(self._ledger.levels) :]
        self._read = len(self._ledger.observations)

    @property
    def deviation(self) -> float:
        """Of a result around its configuration's mean; 0 while no repeat has differed."""
        return math.sqrt(self._squares / self.count) if self.count else 0.0

    @property
    def are_exact(self) -> bool:
        return self.count >= SURELY_EXACT and not self._squares

    @property
    def leaders(self) -> list[Trial]:
        return [self._ledger.trials[trial_id] for trial_id in dict.fromkeys(pair[1] for pair in self._leading)]

    def losses_like(self, trial: Trial) -> list[float]:
        """The trial's loss, and those of the other runs of its configuration that got as far."""
        return [trial.steady_loss, *(seen.loss for seen in self._like(trial) if seen.trial is not trial)]

    def best_like(self, trial: Trial) -> Trial:
        """Of those runs, the one whose checkpoint to take."""
        return min([trial, *(seen.trial for seen in self._like(trial))], key=lambda one: one.best_loss)

    def _like(self, trial: Trial) -> list[Observation]:
        is_whole = trial.state is TrialState.COMPLETED or not self._ledger.has_resource
        if not is_whole and trial.best_resource > self._ledger.levels[max(trial.rung, 0)]:
            return []  # Its best lies between two rungs, where no other run was compared.
        return self._results.get((Space.key(trial.point), self._ledger.top if is_whole else trial.rung), [])
