"""The callback for XGBoost."""

from __future__ import annotations

from typing import Any

from xgboost.callback import TrainingCallback

from mmt_scheduler.callbacks.rounds import Rounds


class ReportRounds(TrainingCallback):
    def before_training(self, model: Any) -> Any:
        self._rounds = Rounds("model.ubj")
        self._scores: list[tuple[str, str, float]] = []
        if self._rounds.resume_file is not None:
            model.load_model(self._rounds.resume_file)
        return model

    def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
        self._scores = [(data, name, log[-1]) for data, logs in evals_log.items() for name, log in logs.items()]
        return self._rounds.after(model.num_boosted_rounds(), self._scores, model.save_model, is_last=False)

    def after_training(self, model: Any) -> Any:
        self._rounds.after(model.num_boosted_rounds(), self._scores, model.save_model, is_last=True)
        return model
