"""How a team without a multi-tenant scheduler shares workers: a scheduler each, served in turn or by time."""

import inspect
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from syne_tune.backend.trial_status import Trial
from syne_tune.constants import ST_TUNER_TIME
from syne_tune.optimizer.scheduler import TrialSuggestion

from benchmarks.harness.problems import TENANT_ATTR, Pool, Task
from benchmarks.harness.simulation import Scheduler

SERVINGS = ("in_turn", "by_time")


@dataclass
class _Member:
    name: str
    scheduler: Scheduler
    turns: int = 0
    finished_seconds: float = 0.0
    run_starts: dict[int, float] = field(default_factory=dict)

    def worker_seconds(self, now: float) -> float:
        return self.finished_seconds + sum(now - start for start in self.run_starts.values())

    def suggest(self, next_trial_id: int) -> TrialSuggestion | None:
        # Syne Tune 0.13 wants to be told the id that a new trial would get.
        if "trial_id" in inspect.signature(self.scheduler.suggest).parameters:
            return self.scheduler.suggest(trial_id=next_trial_id)
        return self.scheduler.suggest()


class SharedWorkers:
    """Gives a free worker to the tenant with the fewest turns or the least worker time, running trials included."""

    def __init__(self, pool: Pool, seed: int, build: Callable[[Task, int], Scheduler], serving: str) -> None:
        if serving not in SERVINGS:
            raise ValueError(f"serving={serving!r} must be one of {', '.join(SERVINGS)}")
        # Some peers draw from the global generators, whatever seed they are given.
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        seeds = np.random.SeedSequence(seed).generate_state(len(pool.tasks)) // 2
        self._members = [_Member(task.name, build(task, int(own))) for task, own in zip(pool.tasks, seeds, strict=True)]
        self._by_time = serving == "by_time"
        self._trials: list[tuple[_Member, Trial]] = []  # By trial id, each trial as its own scheduler knows it.
        self._now = 0.0

    @property
    def modelled(self) -> int:
        """How many trials the members' models chose."""
        return sum(getattr(member.scheduler, "modelled", 0) for member in self._members)

    def suggest(self) -> TrialSuggestion | None:
        for member in sorted(self._members, key=self._service_received):
            suggestion = member.suggest(len(self._trials))
            if suggestion is None:
                continue
            member.turns += 1
            trial_id = len(self._trials) if suggestion.spawn_new_trial_id else suggestion.checkpoint_trial_id
            member.run_starts[trial_id] = self._now
            if suggestion.config is None:
                return suggestion
            return replace(suggestion, config={**suggestion.config, TENANT_ATTR: member.name})
        return None

    def on_trial_add(self, trial: Trial) -> None:
        config = dict(trial.config)
        name = config.pop(TENANT_ATTR)
        member = next(member for member in self._members if member.name == name)
        own_trial = Trial(trial.trial_id, config, trial.creation_time)
        self._trials.append((member, own_trial))
        member.scheduler.on_trial_add(trial=own_trial)

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> Any:
        self._now = result[ST_TUNER_TIME]
        member, own_trial = self._trials[trial.trial_id]
        return member.scheduler.on_trial_result(trial=own_trial, result=result)

    def on_trial_remove(self, trial: Trial) -> None:
        member, own_trial = self._end_run(trial)
        member.scheduler.on_trial_remove(trial=own_trial)

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        member, own_trial = self._end_run(trial)
        member.scheduler.on_trial_complete(own_trial, result)

    def _end_run(self, trial: Trial) -> tuple[_Member, Trial]:
        member, own_trial = self._trials[trial.trial_id]
        member.finished_seconds += self._now - member.run_starts.pop(trial.trial_id)
        return member, own_trial

    def _service_received(self, member: _Member) -> tuple[float, int]:
        return (member.worker_seconds(self._now) if self._by_time else 0.0), member.turns
