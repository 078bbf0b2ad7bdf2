"""FLAML's BlendSearch, told what each trial cost, with median stopping."""

import itertools
import logging
import statistics
from collections import defaultdict
from typing import Any

import optuna
from flaml import BlendSearch, tune
from syne_tune.config_space import Categorical, Domain, Integer, is_log_space

from benchmarks.harness.methods.ask_and_tell import AskAndTell, counted
from benchmarks.harness.methods.spaces import centre_of
from benchmarks.harness.problems import Config, Task

ATTEMPTS = 100  # It answers None for a configuration that it has tried, and expects to be asked again.
MIN_RIVALS = 3


class FlamlScheduler(AskAndTell):
    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task)
        for talker in ("flaml", "ray"):  # It uses parts of Ray if that is installed.
            logging.getLogger(talker).setLevel(logging.ERROR)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        space = {name: _domain(domain) for name, domain in task.config_space.items()}
        self._search: Any = BlendSearch(
            "loss", "min", space, points_to_evaluate=[centre_of(task)], cost_attr="seconds", seed=seed
        )
        self._model_calls = counted(self._search._gs._ot_study.sampler, "_sample")
        self._names = map(str, itertools.count())
        self._configs: dict[str, Config] = {}
        self._curves: dict[str, list[float]] = defaultdict(list)

    def ask(self) -> tuple[str, Config] | None:
        for name in itertools.islice(self._names, ATTEMPTS):
            self._model_calls.clear()
            if (config := self._search.suggest(name)) is not None:
                self.modelled += bool(
                    self._model_calls or self._search._trial_proposed_by.get(name)
                )  # Or a local step.
                self._configs[name] = config
                return name, config
        return None

    def should_stop(self, handle: str, step: int, loss: float) -> bool:
        rivals = [statistics.fmean(curve[:step]) for curve in self._curves.values() if len(curve) >= step]
        self._curves[handle].append(loss)
        return len(rivals) >= MIN_RIVALS and min(self._curves[handle]) > statistics.median(rivals)

    def tell(self, handle: str, loss: float, seconds: float, stopped: bool) -> None:
        self._search.on_trial_complete(handle, {"loss": loss, "seconds": seconds, "config": self._configs[handle]})


def _domain(domain: Domain) -> Any:
    if isinstance(domain, Categorical):
        return tune.choice(domain.categories)
    if isinstance(domain, Integer):
        return (tune.lograndint if is_log_space(domain) else tune.randint)(domain.lower, domain.upper + 1)
    return (tune.loguniform if is_log_space(domain) else tune.uniform)(domain.lower, domain.upper)
