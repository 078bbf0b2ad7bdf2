"""Optuna's TPE sampler and Hyperband pruner behind Syne Tune's scheduler calls."""

from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from syne_tune.backend.trial_status import Trial
from syne_tune.config_space import Categorical, Domain, Integer, is_log_space
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion

from benchmarks.harness.problems import Task


class OptunaScheduler:
    def __init__(self, task: Task, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._task = task
        self._distributions = {name: _distribution(domain) for name, domain in task.config_space.items()}
        self._study = optuna.create_study(
            study_name=f"{task.name}-{seed}",  # The pruner assigns brackets by a hash of this name.
            direction="maximize" if task.mode == "max" else "minimize",
            sampler=optuna.samplers.TPESampler(seed=seed),
            pruner=optuna.pruners.HyperbandPruner(min_resource=1, max_resource=task.max_resource),
        )
        self._suggested: list[optuna.Trial] = []
        self._running: dict[int, optuna.Trial] = {}

    def suggest(self) -> TrialSuggestion:
        self._suggested.append(self._study.ask(self._distributions))
        return TrialSuggestion.start_suggestion(self._suggested[-1].params)

    def on_trial_add(self, trial: Trial) -> None:
        self._running[trial.trial_id] = self._suggested.pop(0)

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> Any:
        running, value = self._running[trial.trial_id], result[self._task.metric]
        step = result[self._task.resource_attr] if self._task.resource_attr else 1
        running.report(value, step)
        if step == self._task.max_resource:
            self._study.tell(running, value)
        elif running.should_prune():
            self._study.tell(running, state=optuna.trial.TrialState.PRUNED)
        else:
            return SchedulerDecision.CONTINUE
        return SchedulerDecision.STOP

    def on_trial_remove(self, trial: Trial) -> None:
        del self._running[trial.trial_id]


def _distribution(domain: Domain) -> BaseDistribution:
    if isinstance(domain, Categorical):
        return CategoricalDistribution(domain.categories)
    kind = IntDistribution if isinstance(domain, Integer) else FloatDistribution
    return kind(domain.lower, domain.upper, log=is_log_space(domain))
