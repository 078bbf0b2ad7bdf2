"""One tenant's next step and its price, kept until the study changes."""

import logging
import math
import zlib
from collections import Counter
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from mmt_scheduler import tuned
from mmt_scheduler.checks import require
from mmt_scheduler.models import recommendation
from mmt_scheduler.models.curves.forecast import Forecast
from mmt_scheduler.models.curves.model import Subject
from mmt_scheduler.models.price import Price, price_of
from mmt_scheduler.models.transfer.finite import FiniteModel
from mmt_scheduler.models.transfer.related import RelatedStudies
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.pool.allocator import Bid
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.timed_calls import Busy, TimedCalls
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules import Step, Verdict
from mmt_scheduler.search import RandomSearch
from mmt_scheduler.search.syne_tune_searchers import SyneTuneSearch
from mmt_scheduler.space import Config

logger = logging.getLogger(__name__)

MAX_ERRORS = 3
MIN_TIMINGS = 5
T = TypeVar("T")


class Planner:
    """On a real clock, the methods that plan a step raise `Busy` while they are slow. The others fall back."""

    def __init__(self, study: Study, related: RelatedStudies, seed: int) -> None:
        self.study = study
        tenant = study.tenant
        # The count of trials is in the seed so that a recovered pool does not draw its first points again.
        rng = np.random.default_rng([seed, zlib.crc32(tenant.name.encode()), len(study.ledger.trials)])
        neighbours = related if tenant.learns_from_others else None
        subject = Subject(tenant.space, study.ledger, tenant.first_metric, tenant.believed_values)
        self.view = StudyView(subject, study.taken, tenant.methods.model, study.restarts, neighbours, rng)
        self.seconds_to_deadline = math.inf  # the tenant's share of the worker time until then
        self.fault: str | None = None  # set when the searcher or the rule keeps raising
        self._errors: Counter[str] = Counter()  # in a row, by method
        self.timed_calls: TimedCalls | None = None
        self._near_deadline = 0.0
        self._planned = False
        self._step: Step | None = None
        self._price: Price | None = None

    def invalidate(self) -> None:
        self._planned, self._price = False, None

    def step(self) -> Step | None:
        """None when there is nothing to start or resume."""
        if not self._planned:
            self._step, self._planned = self._plan(), True
        return self._step

    def must_wait(self) -> bool:
        """Whether the next step is a new trial for which a synchronous searcher is not ready."""
        study, step = self.study, self.step()
        is_ready = getattr(study.tenant.methods.searcher, "is_ready", None)
        if is_ready is None or step is None or step.trial is not None or study.queue or study.first_configs:
            return False
        return not self._guarded("searcher.is_ready", lambda: is_ready(self.view), lambda: True, waits=True)

    def price(self) -> Price:
        if self._price is None:
            step = self.step()
            assert step is not None
            self._price = self._priced(lambda: step.forecast or self._forecast(step.trial), waits=True)
        return self._price

    def _priced(self, forecast: Callable[[], Forecast], *, waits: bool = False) -> Price:
        # Without a forecast the tenant is left to its guaranteed share.
        return self._guarded("model", lambda: self._price_of(forecast()), lambda: Price(0.0, 1.0), waits=waits)

    def _price_of(self, forecast: Forecast) -> Price:
        model, study = self.view.model(), self.study
        if isinstance(model, FiniteModel):  # History has calibrated it, in shares of a study's usual spread.
            return Price(forecast.gain, forecast.seconds, forecast.gain * model.slope)
        return price_of(forecast, study.progress, study.usage.seconds, self.view.whole_run)

    def bid(self, price: Price | None, *, would_wait: bool = False) -> Bid:
        """The price as a policy compares it."""
        if price is None:
            return Bid(would_wait=would_wait)
        tenant = self.study.tenant
        share = price.share if tenant.scale is None or price.gain is None else price.gain / tenant.scale
        return Bid(share * tenant.weight, price.seconds, price.gain, True, would_wait)

    @property
    def is_busy(self) -> bool:
        """Whether another thread is using the view."""
        return self.timed_calls is not None and self.timed_calls.is_busy(self.study.tenant.name)

    def drop_caches(self) -> None:
        if not self.is_busy:
            self.view.drop_caches()

    def recommend(self) -> recommendation.Estimate | None:
        return recommendation.without_model(self.study.ledger) if self.is_busy else recommendation.by_model(self.view)

    def foresee(self, seconds_to_deadline: float) -> bool:
        """Returns whether the deadline is near enough to change the next step."""
        self.seconds_to_deadline = seconds_to_deadline
        if is_near := seconds_to_deadline < self._near_deadline:
            self.invalidate()
        return is_near

    def judge(self, trial: Trial) -> Verdict:
        self._show_limits()
        self.view.judged = trial
        try:
            return self._guarded("rule.judge", lambda: self._verdict(trial), lambda: Verdict.CONTINUE, key=trial.id)
        finally:
            self.view.judged = None

    def price_of_going_on(self, trial: Trial) -> Price:
        self.view.judged = trial
        try:
            return self._priced(lambda: self._forecast(trial))
        finally:
            self.view.judged = None

    def new_config(self) -> Config | None:
        study = self.study
        if study.queue or study.first_configs:
            return (study.queue or study.first_configs)[0]
        return self._guarded("searcher.propose", self._proposal, self._random_config, waits=True)

    def expected_seconds(self, trial: Trial | None, config: Config | None, until: int) -> float:
        points = self.view.prospects[:0] if config is None else self.view.space.encode(config)[None]
        trials = [] if trial is None else [trial]
        return self._guarded("run-time model", lambda: float(self.view.seconds(trials, points)[0, until]), lambda: 1.0)

    def overdue_after(self, trial: Trial) -> float:
        if self.study.tenant.overrun is None:
            return math.inf
        return self._guarded("run-time model", lambda: self._overdue_after(trial), lambda: math.inf)

    def _overdue_after(self, trial: Trial) -> float:
        """The tenant's factor times a run to the top rung that is two standard deviations slow."""
        factor, runtime = self.study.tenant.overrun, self.view.runtime()
        if factor is None or runtime.count < MIN_TIMINGS:
            return math.inf
        predicted = self.view.seconds([trial], self.view.prospects[:0])[0, -1] + self.study.restarts.startup
        return factor * float(predicted * np.exp(2 * runtime.log_deviation(trial.point[None])[0]))

    def _plan(self) -> Step | None:
        study = self.study
        for trial_id, until in study.requeued.items():
            trial = study.ledger.trials[trial_id]
            return Step(trial, until=max(until, trial.rung + 1))
        self._show_limits()
        step = self._guarded("rule.next_step", self._next_step, Step, waits=True)
        if step.trial is not None and step.trial.state is not TrialState.PAUSED:  # The answer has come late.
            step = Step()
        if study.queue:
            return Step()  # somebody asked for it, so it runs as far as the rule lets it
        if step.trial is not None or study.can_start:
            return step
        return self._closing_step()

    def _show_limits(self) -> None:
        study, tenant, view = self.study, self.study.tenant, self.view
        view.can_start = study.can_start
        view.has_limit = (tenant.max_trials, tenant.budget, tenant.tolerance) != (None, None, None)
        view.seconds_left = self.seconds_to_deadline
        if tenant.budget is not None:  # Its workers use it up side by side.
            workers = len(study.usage.runs) + 1
            view.seconds_left = min((tenant.budget - study.usage.seconds) / workers, view.seconds_left)

    def _guarded(
        self,
        method: str,
        call: Callable[[], T],
        fallback: Callable[[], T],
        *,
        waits: bool = False,
        key: Hashable = None,
    ) -> T:
        """Neither an error in one tenant's methods nor their time must reach the others."""
        try:
            if self.timed_calls is None:
                answer = call()
            else:
                name, lane = self.study.tenant.name, self._lane(method)
                answer = self.timed_calls.call(name, lane, method, "step" if waits else key, call)
        except Busy:
            if waits:
                raise
            return fallback()
        except Exception as error:
            logger.warning("%s of tenant %r raised an error.", method, self.study.tenant.name, exc_info=True)
            self._errors[method] += 1
            if self._errors[method] >= MAX_ERRORS:
                self.fault = f"{method} raised {MAX_ERRORS} times in a row; the last: {error!r:.300}"
            return fallback()
        self._errors[method] = 0
        return answer

    def _lane(self, method: str) -> str:
        """Our own methods share the tenant's model. Other people's do not touch it, and can run beside them."""
        role = method.partition(".")[0]
        own = getattr(self.study.tenant.methods, role, None)
        is_ours = own is None or type(own).__module__.startswith(("mmt_scheduler.search", "mmt_scheduler.rules"))
        return "model" if is_ours and not isinstance(own, SyneTuneSearch) else role

    def _verdict(self, trial: Trial) -> Verdict:
        verdict = self.study.tenant.methods.rule.judge(self.view, trial)
        require(isinstance(verdict, Verdict), "rule.judge()", verdict, "it must be a Verdict")
        return verdict

    def _next_step(self) -> Step:
        step = self.study.tenant.methods.rule.next_step(self.view)
        self._near_deadline = tuned.LAST_RUNS * self.view.whole_run if self.seconds_to_deadline < math.inf else 0.0
        paused = isinstance(step, Step) and (step.trial is None or step.trial.state is TrialState.PAUSED)
        require(paused, "rule.next_step()", step, "it must be a Step, with a paused trial or with none")
        return step

    def _proposal(self) -> Config | None:
        proposal = self.study.tenant.methods.searcher.propose(self.view)
        return None if proposal is None else self.view.space.complete(proposal, "searcher.propose()")

    def _random_config(self) -> Config | None:
        return None if self.fault else RandomSearch().propose(self.view)

    def _closing_step(self) -> Step | None:
        """With no new trials to come, the leader need not wait for rivals before it is trained to the end."""
        ledger = self.study.ledger
        for rung in reversed(range(ledger.top + 1)):
            for leader in ledger.leaders(rung, 5):
                if leader.state is TrialState.PAUSED and math.isfinite(leader.rung_loss):
                    return Step(leader)
                if leader.state in (TrialState.RUNNING, TrialState.COMPLETED) and math.isfinite(leader.rung_loss):
                    return None
        return None

    def _forecast(self, trial: Trial | None) -> Forecast:
        if trial is not None:
            return self.view.forecasts([trial], self.view.prospects[:0])[0]
        self.view.model()  # making it can change the prospects
        return max(self.view.forecasts([], self.view.prospects), key=lambda forecast: forecast.rate)
