"""One of Optuna's samplers, with its Hyperband pruner."""

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from syne_tune.config_space import Categorical, Domain, Integer, is_log_space

from benchmarks.harness.methods.ask_and_tell import AskAndTell, counted
from benchmarks.harness.methods.spaces import centre_of
from benchmarks.harness.problems import Config, Task

# The method that each sampler calls only once it is past its random trials.
MODEL_METHODS = {"TPESampler": "_sample", "GPSampler": "_sample_relative_impl"}


class OptunaScheduler(AskAndTell):
    def __init__(self, task: Task, seed: int, sampler: str) -> None:
        super().__init__(task)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._distributions = {name: distribution_of(domain) for name, domain in task.config_space.items()}
        self._study = optuna.create_study(
            study_name=f"{task.name}-{seed}",  # The pruner assigns brackets by a hash of this name.
            sampler=getattr(optuna.samplers, sampler)(seed=seed),
            pruner=optuna.pruners.HyperbandPruner(min_resource=1, max_resource=task.max_resource),
        )
        self._study.enqueue_trial(centre_of(task))
        self._model_calls = counted(self._study.sampler, MODEL_METHODS[sampler])

    def ask(self) -> tuple[optuna.Trial, Config]:
        self._model_calls.clear()
        trial = self._study.ask(self._distributions)
        self.modelled += bool(self._model_calls)
        return trial, trial.params

    def should_stop(self, handle: optuna.Trial, step: int, loss: float) -> bool:
        handle.report(loss, step)
        return handle.should_prune()

    def tell(self, handle: optuna.Trial, loss: float, seconds: float, stopped: bool) -> None:
        self._study.tell(handle, None if stopped else loss, optuna.trial.TrialState.PRUNED if stopped else None)


def distribution_of(domain: Domain) -> BaseDistribution:
    if isinstance(domain, Categorical):
        return CategoricalDistribution(domain.categories)
    kind = IntDistribution if isinstance(domain, Integer) else FloatDistribution
    return kind(domain.lower, domain.upper, log=is_log_space(domain))
