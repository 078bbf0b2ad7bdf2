"""Rules that never pause: a trial runs until it is complete or stopped."""

import math
from bisect import bisect_right, insort
from dataclasses import dataclass

from mmt_scheduler.checks import check_count
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial
from mmt_scheduler.rules.protocol import Rule, Step, Verdict

MAX_REMEMBERED_LEVELS = 2_000


@dataclass(frozen=True)
class NoStopping(Rule):
    """Every trial runs to the end."""

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        return Verdict.CONTINUE

    def next_step(self, study: StudyView) -> Step:
        # Trials are paused all the same when their tenant is.
        paused = (trial for rung in range(study.ledger.top) for trial in study.ledger.paused_at(rung, 1))
        return Step(next(paused, None))


@dataclass(frozen=True, kw_only=True)
class MedianStopping(NoStopping):
    """Vizier's rule: stop a trial whose best is worse than the median of completed trials' averages up to this step.

    It waits for `min_trials` completed trials, and for the first rung.
    """

    min_trials: int = 3

    def __post_init__(self) -> None:
        check_count("min_trials", self.min_trials)

    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        if trial.rung < 0 or len(study.ledger.completed) < self.min_trials:
            return Verdict.CONTINUE
        averages = _averages_up_to(study, trial.resource)
        median = (averages[(len(averages) - 1) // 2] + averages[len(averages) // 2]) / 2 if averages else math.inf
        return Verdict.STOP if trial.best_loss > median else Verdict.CONTINUE


def _averages_up_to(study: StudyView, resource: float) -> list[float]:
    """In increasing order. Each completed trial is averaged once for each level."""
    by_level, completed = study.memo.setdefault("running_averages", {}), study.ledger.completed
    if len(by_level) > MAX_REMEMBERED_LEVELS:
        by_level.clear()
    read, averages = by_level.get(resource, (0, []))
    for trial in completed[read:]:
        if steps := bisect_right(trial.resources, resource):
            insort(averages, sum(trial.losses[:steps]) / steps)
    by_level[resource] = (len(completed), averages)
    return averages
