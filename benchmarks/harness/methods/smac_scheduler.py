"""SMAC's multi-fidelity facade, whose promoted trials go on from their checkpoints; for one result, its plain one."""

import logging
import tempfile
import warnings
from pathlib import Path
from typing import Any

import ConfigSpace
from smac import HyperparameterOptimizationFacade, MultiFidelityFacade, Scenario
from smac.main.exceptions import ConfigurationSpaceExhaustedException
from smac.runhistory import TrialValue
from syne_tune.backend.trial_status import Trial
from syne_tune.config_space import Categorical, Domain, Integer, is_log_space
from syne_tune.optimizer.scheduler import SchedulerDecision, TrialSuggestion

from benchmarks.harness.methods.spaces import centre_of
from benchmarks.harness.problems import Task

ATTEMPTS = 100


class SmacScheduler:
    def __init__(self, task: Task, seed: int) -> None:
        logging.getLogger("smac").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module="smac")
        centre, self._task, self._folder = centre_of(task), task, tempfile.TemporaryDirectory()
        space = ConfigSpace.ConfigurationSpace(seed=seed)
        space.add([_hyperparameter(name, domain, centre[name]) for name, domain in task.config_space.items()])
        budgets: dict[str, Any] = {"min_budget": 1, "max_budget": task.max_resource} if task.resource_attr else {}
        scenario = Scenario(space, output_directory=Path(self._folder.name), deterministic=True, seed=seed, **budgets)
        facade = MultiFidelityFacade if task.resource_attr else HyperparameterOptimizationFacade
        self._smac = facade(scenario, _never_called, logging_level=False)
        # Its own place for the default configuration is after the initial design.
        self._smac._config_selector._initial_design_configs.insert(0, space.get_default_configuration())
        self.modelled = 0
        self._suggested: list[Any] = []
        self._asked: dict[int, Any] = {}  # By trial id, what SMAC waits for.
        self._losses: dict[int, float] = {}
        self._paused: dict[Any, int] = {}  # By configuration, as is the next.
        self._ended: dict[Any, float] = {}

    def suggest(self) -> TrialSuggestion | None:
        for _ in range(ATTEMPTS):
            try:
                asked = self._smac.ask()
            except (ConfigurationSpaceExhaustedException, StopIteration):
                return None
            if asked.config in self._ended:
                self._tell(asked, self._ended[asked.config])
            elif asked.config in self._paused:
                self._asked[trial_id := self._paused.pop(asked.config)] = asked
                return TrialSuggestion.resume_suggestion(trial_id)
            else:
                self._suggested.append(asked)
                self.modelled += "Acquisition" in str(asked.config.origin)
                domains = self._task.config_space.items()
                return TrialSuggestion.start_suggestion({name: one.cast(asked.config[name]) for name, one in domains})
        return None

    def on_trial_add(self, trial: Trial) -> None:
        self._asked[trial.trial_id] = self._suggested.pop(0)

    def on_trial_result(self, trial: Trial, result: dict[str, Any]) -> Any:
        task, asked = self._task, self._asked[trial.trial_id]
        loss, step = task.sign * result[task.metric], result.get(task.resource_attr or "", 1)
        self._losses[trial.trial_id] = min(loss, self._losses.get(trial.trial_id, loss))
        if step == task.max_resource or step < round(asked.budget):
            return SchedulerDecision.CONTINUE
        self._tell(asked, self._losses[trial.trial_id])
        self._paused[asked.config] = trial.trial_id
        return SchedulerDecision.PAUSE

    def on_trial_complete(self, trial: Trial, result: dict[str, Any]) -> None:
        asked = self._asked[trial.trial_id]
        self._ended[asked.config] = self._losses[trial.trial_id]
        self._tell(asked, self._losses[trial.trial_id])

    def on_trial_remove(self, trial: Trial) -> None:
        """It was told when it was paused."""

    def _tell(self, asked: Any, loss: float) -> None:
        self._smac.tell(asked, TrialValue(loss), save=False)


def _never_called(config: Any, seed: int = 0, budget: float = 0.0) -> float:
    raise NotImplementedError


def _hyperparameter(name: str, domain: Domain, default: Any) -> Any:
    if isinstance(domain, Categorical):
        return ConfigSpace.Categorical(name, domain.categories, default=default)
    kind: Any = ConfigSpace.Integer if isinstance(domain, Integer) else ConfigSpace.Float
    return kind(name, (domain.lower, domain.upper), default=default, log=is_log_space(domain))
