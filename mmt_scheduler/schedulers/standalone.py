"""Our searchers inside Syne Tune's own schedulers."""

import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from syne_tune.optimizer.schedulers.searchers.single_objective_searcher import SingleObjectiveBaseSearcher

from mmt_scheduler.launch.plan import number
from mmt_scheduler.models.cost.restarts import RestartCosts
from mmt_scheduler.models.curves.model import Subject
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.old_pickles import Leftover
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.records import Ledger, Trial, TrialState
from mmt_scheduler.schedulers.upgrade import upgrade_ledger
from mmt_scheduler.search import Searcher
from mmt_scheduler.space import Config

RUNG_FACTOR = 3


class StandaloneSearcher(SingleObjectiveBaseSearcher):
    """Pass it as `searcher=` to a Syne Tune scheduler, which keeps the decisions about stopping.

    Such a scheduler tells its searcher neither the top resource level nor that a trial was stopped. So rungs are
    added as trials get further, and a trial is pending only until its first report.
    """

    def __init__(
        self,
        config_space: Mapping[str, Any],
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        random_seed: int | None = None,
        *,
        searcher: Searcher | str | Mapping[str, Any] = "ei",
        model: GaussianProcess | Mapping[str, Any] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> None:
        self._tenant = Tenant(
            type(self).__name__,
            config_space,
            metric="loss",
            points_to_evaluate=points_to_evaluate,
            searcher=searcher,
            model=model or GaussianProcess(),
            constraints=constraints,
        )
        seed = secrets.randbits(31) if random_seed is None else random_seed
        super().__init__(config_space, self._tenant.first_configs, seed)
        self._rng = np.random.default_rng(seed)
        self._trials: dict[int, Trial] = {}  # by the scheduler's id
        self._unmatched: list[Trial] = []
        self._view = self._view_of(Ledger(None), set())

    def suggest(self, **kwargs: Any) -> Config | None:
        config = self._next_points_to_evaluate() or self._tenant.methods.searcher.propose(self._view)
        if config is None:
            return None
        self._unmatched.append(self._add(self._tenant.space.complete(config)))
        return dict(self._unmatched[-1].config)

    def on_trial_result(
        self, trial_id: int, config: Config, metric: float, resource_level: float | None = None
    ) -> None:
        trial, loss = self._trial(trial_id, config), number(metric)
        resource = trial.resource + 1 if resource_level is None else resource_level
        if trial.is_over or resource <= trial.resource:
            return
        if resource_level is not None:
            self._extend_rungs(resource_level)
        ledger = self._view.ledger
        ledger.set_state(trial, TrialState.RUNNING)
        ledger.report(trial, resource, loss if math.isfinite(loss) else math.inf, resource - trial.resource)
        if resource_level is not None:
            ledger.set_state(trial, TrialState.PAUSED)

    def on_trial_complete(
        self, trial_id: int, config: Config, metric: float, resource_level: float | None = None
    ) -> None:
        self.on_trial_result(trial_id, config, metric, resource_level)
        self._end(self._trials[trial_id], TrialState.COMPLETED)

    def on_trial_error(self, trial_id: int) -> None:
        # No configuration comes with an error, but a tuner numbers trials in the order that they were suggested.
        unheard = (trial for trial in self._unmatched if trial.id == trial_id)
        if (trial := self._trials.get(trial_id) or next(unheard, None)) is not None:
            self._end(trial, TrialState.FAILED)

    def _end(self, trial: Trial, state: TrialState) -> None:
        if not trial.is_over:
            self._view.ledger.set_state(trial, state)

    def _add(self, config: Config) -> Trial:
        space, ledger = self._view.space, self._view.ledger
        ledger.add(trial := Trial(len(ledger.trials), config, space.encode(config)))
        self._view.taken.add(space.key(trial.point))
        return trial

    def _trial(self, trial_id: int, config: Config) -> Trial:
        if trial_id not in self._trials:
            point = self._view.space.encode(config)
            match = next((trial for trial in self._unmatched if np.allclose(trial.point, point, atol=1e-9)), None)
            self._unmatched = [trial for trial in self._unmatched if trial is not match]
            self._trials[trial_id] = match or self._add(dict(config))
        return self._trials[trial_id]

    def _extend_rungs(self, resource: float) -> None:
        old = self._view.ledger
        levels = list(old.levels) if old.has_resource else [resource]
        while resource >= levels[-1] * RUNG_FACTOR:
            levels.append(levels[-1] * RUNG_FACTOR)
        if not old.has_resource or len(levels) > len(old.levels):
            ledger = Ledger(tuple(levels))
            ledger.trials = old.trials
            ledger.rewrite(None, {})
            self._view = self._view_of(ledger, self._view.taken)

    def _view_of(self, ledger: Ledger, taken: set[bytes]) -> StudyView:
        tenant = self._tenant
        subject = Subject(tenant.space, ledger, tenant.first_metric, {})
        return StudyView(subject, taken, tenant.methods.model, RestartCosts(), None, self._rng)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if isinstance(old := state["_view"], Leftover):
            upgrade_ledger(ledger := vars(old)["ledger"], self._tenant)
            self._view = self._view_of(ledger, {self._tenant.space.key(one.point) for one in ledger.trials.values()})
