"""The callback for PyTorch Lightning."""

from __future__ import annotations

import importlib
import inspect
import sys
from typing import TYPE_CHECKING, Any

from mmt_scheduler.launch.training.trial import current_plan, current_trial

FILE_NAME = "model.ckpt"

if TYPE_CHECKING:
    Callback = object
else:  # It comes under two names, and a trainer takes only its own kind of callback.
    _is_old_name = "pytorch_lightning" in sys.modules and "lightning" not in sys.modules
    Callback = importlib.import_module("pytorch_lightning" if _is_old_name else "lightning.pytorch").Callback


class ReportAndCheckpoint(Callback):
    def on_fit_start(self, trainer: Any, module: Any) -> None:
        trial = current_trial()
        self._is_validated = False
        if trial is not None and trial.resume_from and trainer.ckpt_path is None:
            # As `fit(ckpt_path=...)` would have. The optimisers and the loops follow from what this loads.
            restore = trainer._checkpoint_connector._restore_modules_and_callbacks
            trusting = {"weights_only": False} if "weights_only" in inspect.signature(restore).parameters else {}
            restore(trial.checkpoint_dir / FILE_NAME, **trusting)

    def on_validation_end(self, trainer: Any, module: Any) -> None:
        self._is_validated = not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
        trial, plan = current_trial(), current_plan()
        if trial is None or plan is None or (trainer.enable_validation and not self._is_validated):
            return
        self._is_validated = False
        steps = {"epoch": trainer.current_epoch + 1, "step": trainer.global_step}
        trainer.save_checkpoint(trial.checkpoint_dir / FILE_NAME)
        trial.report({**trainer.callback_metrics, **steps})
        trainer.should_stop |= plan.is_end(steps.get(plan.resource_attr or "", 0))
