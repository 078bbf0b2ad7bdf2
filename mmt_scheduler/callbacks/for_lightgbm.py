"""The callback for LightGBM."""

from __future__ import annotations

from typing import Any

from lightgbm.callback import EarlyStopException

from mmt_scheduler.callbacks.rounds import Rounds


class ReportRounds:
    order = 25  # before early stopping, which ends the training by an exception

    def __init__(self) -> None:
        self.rounds = Rounds("model.txt")

    def __call__(self, env: Any) -> None:
        results, is_last = env.evaluation_result_list or [], env.iteration + 1 == env.end_iteration
        scores = [tuple(result[:3]) for result in results]
        if self.rounds.after(env.iteration + 1, scores, env.model.save_model, is_last=is_last) and not is_last:
            raise EarlyStopException(env.iteration, results)  # It counts its rounds from the resumed model on.
