"""Making up for Syne Tune's own `Tuner`, which tells no time, gives up at the first None, and restarts unannounced."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from syne_tune import Tuner
from syne_tune.constants import ST_TUNER_CREATION_TIMESTAMP

from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.monitor import Ending, Result, RunMonitor, ends_itself
from mmt_scheduler.pool.pool import Assignment, Pool
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.timing import time_of
from mmt_scheduler.records import Trial, TrialState
from mmt_scheduler.rules import Verdict
from mmt_scheduler.rules.halving import makes_the_cut

LAST_TRIALS = 4  # with so few left to start, the tuner may stop asking before a script that ends at a rung is resumed
ANY_TUNER = -1.0  # whichever calls next has called before


class StockTunerMonitor(RunMonitor):
    """Takes the time from reports, and pauses no trial once the tuner has stopped asking for work."""

    def __init__(self, pool: Pool) -> None:
        super().__init__(pool)
        self._latest: float | None = None  # the time of the latest report
        self._asks_again = True

    def assign(self) -> Assignment | None:
        """A cap is exceeded rather than answer None early."""
        with self._telling_the_time():
            assignment = self._pool.assign(to_the_top=self._is_running_out)
            assignment = assignment or self._pool.assign(to_the_top=self._is_running_out, exceed_caps=True)
        self._asks_again = assignment is not None
        return assignment

    def interruption(self, study: Study, trial: Trial) -> Ending | None:
        # The tuner calls only with a report, and a trial with one result is then as good as done.
        is_done = not study.ledger.has_resource and study.usage.runs[trial.id].reports <= 1
        return None if is_done and study.state is not TenantState.CANCELLED else super().interruption(study, trial)

    def end(self, trial: Trial, ending: Ending) -> None:
        super().end(trial, ending)
        self.settle(trial)

    def settle(self, trial: Trial) -> None:
        """Finish the trial's tenant if all that it has left are promotions that the tuner will not ask for."""
        study = self._pool.state.owners[trial.id]
        if not self._asks_again and study.state is TenantState.ACTIVE and (reason := study.why_spent()) is not None:
            self._pool.finish(study, reason)

    def _pause(self, study: Study, trial: Trial, verdict: Verdict) -> Ending | None:
        if self._asks_again:
            with self._telling_the_time():
                return super()._pause(study, trial, verdict)
        if ends_itself(study, trial):
            return Ending(TrialState.COMPLETED)
        goes_on = verdict is not Verdict.PAUSE or trial.rung < 0 or makes_the_cut(study.ledger, trial, hopeful=True)
        return None if goes_on else Ending(TrialState.STOPPED, "its rule would have paused it")

    def _time(self, study: Study, trial: Trial, result: Result) -> float | None:
        time = time_of(result)
        if time is not None:
            self._latest = time if self._latest is None else max(self._latest, time)
        return time

    def _unmeasured_seconds(self, trial: Trial, ending: Ending) -> float:
        """A failure takes time too, as does a run that claims to take none, or its tenant would always be next."""
        state = self._pool.state
        run = state.owners[trial.id].usage.runs.get(trial.id)
        if run is not None and not run.reports and ending.state is TrialState.FAILED:
            return run.expected_seconds
        return state.seconds / state.turns if run is not None and run.reports and not run.seconds else 0.0

    @contextmanager
    def _telling_the_time(self) -> Iterator[None]:
        """Scripts' clocks are good enough to compare tenants by, but not to charge or end a silent run."""
        self._pool.now = self._latest
        try:
            yield
        finally:
            self._pool.now = None

    def _is_running_out(self) -> bool:
        studies = self._pool.state.studies.values()
        if any(math.isinf(study.trials_left) for study in studies):
            return False
        return sum(study.trials_left - len(study.usage.runs) for study in studies) <= LAST_TRIALS


class Modes(list[str]):
    """It also equals the first metric's mode: for its closing line, the tuner compares the whole list with "min"."""

    def __eq__(self, other: object) -> bool:
        return self[0] == other if isinstance(other, str) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


class Caller:
    """Which run of which tuner is calling. Syne Tune has no call that says so, but the call stack does."""

    def __init__(self, tuner: float | None = None) -> None:
        self._run: object = object()  # the frame of `Tuner.run`; None for calls by hand
        self._tuner = tuner  # when it was made, which a saved tuner keeps

    @property
    def is_a_tuner(self) -> bool:
        return self._tuner is not None

    @property
    def backend(self) -> object:
        return self._run.f_locals["self"].trial_backend if isinstance(self._run, FrameType) else None

    @property
    def deadline(self) -> tuple[float, int]:
        """The seconds until the tuner stops, if it is known to, and its workers."""
        if not isinstance(self._run, FrameType):
            return math.inf, 1
        tuner = self._run.f_locals["self"]
        seconds = getattr(tuner.stop_criterion, "max_wallclock_time", None)
        return math.inf if seconds is None else seconds - tuner.tuning_status.wallclock_time, tuner.n_workers

    def look(self) -> tuple[bool, bool]:
        """Whether the run, and whether the tuner, is another than at the last look."""
        run: FrameType | None = sys._getframe()
        while run is not None and not (run.f_code.co_name == "run" and isinstance(run.f_locals.get("self"), Tuner)):
            run = run.f_back
        if run is self._run:
            return False, False
        before, self._run = self._tuner, run
        self._tuner = None if run is None else run.f_locals["self"].metadata[ST_TUNER_CREATION_TIMESTAMP]
        return True, before not in (self._tuner, ANY_TUNER)

    def __getstate__(self) -> dict[str, Any]:
        """Calls by hand go on with a copy, but a tuner's run does not."""
        return {"_run": None if self._run is None else object(), "_tuner": self._tuner}
