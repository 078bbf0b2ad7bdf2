"""The extension point for rules."""

from enum import Enum
from typing import NamedTuple, Protocol, runtime_checkable

from mmt_scheduler.models.curves.forecast import Forecast
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.records import Trial


class Verdict(Enum):
    CONTINUE = "continue"
    PROMOTE = "promote"  # worth going on, but it can be paused if another tenant needs the worker more
    PAUSE = "pause"
    STOP = "stop"


class Step(NamedTuple):
    """What a tenant would do with a worker."""

    trial: Trial | None = None  # a paused trial to resume; None for a new one
    until: int | None = None  # the rung where the run is to end; None for the top one
    bracket: int = 0  # the first rung at which a new trial is judged
    forecast: Forecast | None = None  # if the rule has made one already


@runtime_checkable
class Rule(Protocol):
    def judge(self, study: StudyView, trial: Trial) -> Verdict:
        """Called for each new report below the top rung. `trial.at_rung` says whether it has just reached a rung."""

    def next_step(self, study: StudyView) -> Step:
        """Called when the study has changed, and a worker may come free."""
