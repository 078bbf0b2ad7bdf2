"""Telling users what is wrong with their training code's reports."""

import logging
import math
import reprlib
from collections.abc import Mapping
from typing import Any

from mmt_scheduler.pool.other_values import MAX_NAMES
from mmt_scheduler.pool.study import Study
from mmt_scheduler.records import Trial, TrialState

logger = logging.getLogger(__name__)

SAME_CURVES = 4


class Diagnosis:
    """Each warning is given once for a tenant."""

    def __init__(self) -> None:
        self._unusable: dict[int, list[str]] = {}  # the keys of a trial's latest report that held no result
        self._warned: set[tuple[str, str]] = set()

    def not_a_number(self, study: Study, result: Mapping[str, Any]) -> str | None:
        for key in filter(None, (*study.tenant.goals.reported, study.tenant.resource_attr)):
            if (value := result.get(key)) is not None and not _is_number(value):
                return f"it reported {key}={reprlib.repr(value)}, which is not a number"
        return None

    def saw_no_result(self, trial: Trial, result: Mapping[str, Any]) -> None:
        self._unusable[trial.id] = [key for key in result if not key.startswith("st_") and result[key] is not None]

    def why_no_result(self, study: Study, trial: Trial) -> str:
        if trial.id not in self._unusable:
            return "it ended without a report"
        needed = " and ".join(repr(key) for key in (study.tenant.first_metric, study.tenant.resource_attr) if key)
        return f"it must report {needed}, but reported {[key[:80] for key in self._unusable[trial.id][:20]]}"

    def saw_too_many_names(self, study: Study) -> None:
        self._warn(study, f"reports over {MAX_NAMES} other numbers in one trial, and the rest are not kept.")

    def run_ended(self, study: Study, trial: Trial) -> None:
        self._unusable.pop(trial.id, None)
        trade_offs = study.ledger.trade_offs
        if trial.state is TrialState.COMPLETED and trade_offs is not None and (missing := trade_offs.missing(trial)):
            self._warn(study, f"has a trial that ended without reporting {missing}. Such a trial has no result.")
        if study.repeats_itself:
            self._warn(
                study,
                "trains from the start again after a pause. Save checkpoints in the trial's checkpoint folder to avoid "
                "that; until then its trials are paused less.",
            )
        if len(study.ledger.trials) <= 4 * SAME_CURVES and _is_one_of_many(study, trial):
            self._warn(
                study,
                "gets the very same results from different configurations. Check that its code reads their values: "
                "`--flag False` turns a store_true flag on, and `--learning_rate` is not `--learning-rate`. "
                "A command with {flags} passes both as argparse expects.",
            )

    def _warn(self, study: Study, message: str) -> None:
        if (study.tenant.name, message) not in self._warned:
            self._warned.add((study.tenant.name, message))
            logger.warning("Tenant %r %s", study.tenant.name, message)


def _is_one_of_many(study: Study, trial: Trial) -> bool:
    """Early on, most trials have its curve. Later that is what a converged search looks like."""
    if not trial.losses or not math.isfinite(trial.losses[0]):
        return False
    ended = [other for other in study.ledger.trials.values() if other.state is not TrialState.RUNNING]
    twins = [other for other in ended if other.losses and all(map(float.__eq__, other.losses, trial.losses))]
    count = len({other.point.tobytes() for other in twins if other.resource > 0})
    # Models that learn nothing share one flat score, so that is a sign only while no trial has any other.
    share = 2 / 3 if len(set(trial.losses)) > 1 else 1
    return count >= max(min(SAME_CURVES, study.tenant.space.size), 2) and len(twins) >= share * len(ended)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except OverflowError:
        return True
    except (TypeError, ValueError):
        return False
    return True
