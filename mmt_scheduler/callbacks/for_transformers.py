"""The callback for Hugging Face's Trainer."""

from __future__ import annotations

import functools
from typing import Any

from transformers import TrainerCallback
from transformers.trainer_utils import get_last_checkpoint

from mmt_scheduler.launch.training.trial import current_plan, current_trial


def attach(trainer: Any) -> None:
    if (trial := current_trial()) is None:
        return
    if trainer.args.eval_strategy == "no":
        raise ValueError(
            'eval_strategy="no" is not valid: a trial reports its evaluations, so make it "epoch" or "steps"'
        )
    trainer.args.output_dir = str(trial.checkpoint_dir)
    trainer.args.save_total_limit = trainer.args.save_total_limit or 1
    trainer.add_callback(ReportEvaluations())
    if trial.resume_from:
        trainer.train = functools.partial(
            trainer.train, resume_from_checkpoint=get_last_checkpoint(trial.checkpoint_dir)
        )


class ReportEvaluations(TrainerCallback):
    """Has a checkpoint saved after each evaluation, and reports once that is done."""

    def __init__(self) -> None:
        self._metrics: dict[str, float] = {}

    def on_evaluate(self, args: Any, state: Any, control: Any, metrics: Any = None, **_: Any) -> None:
        self._metrics.update(metrics or {})  # Several data sets come in turn.
        control.should_save = True

    def on_save(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        trial, plan = current_trial(), current_plan()
        metrics, self._metrics = self._metrics, {}
        if trial is not None and plan is not None and metrics:
            steps = {"epoch": round(state.epoch, 6), "step": state.global_step}
            if args.world_size > 1:  # Each rank saves a file of its own, and rank 0 is about to copy them.
                args.distributed_state.wait_for_everyone()
            trial.report({**metrics, **steps})
            control.should_training_stop |= plan.is_end(steps.get(plan.resource_attr or "", 0))
