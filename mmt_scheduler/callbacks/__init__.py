"""One line that makes a training library report, save and resume. Outside a pool, that line does nothing."""

from __future__ import annotations

from typing import Any

__all__ = ["lightgbm", "lightning", "transformers", "xgboost"]


def xgboost() -> Any:
    """`xgb.train(..., callbacks=[callbacks.xgboost()])`"""
    from mmt_scheduler.callbacks.for_xgboost import ReportRounds

    return ReportRounds()


def lightgbm(*callbacks: Any) -> dict[str, Any]:
    """`lgb.train(..., **callbacks.lightgbm())`, with any other callbacks as its arguments."""
    from mmt_scheduler.callbacks.for_lightgbm import ReportRounds

    ours = ReportRounds()
    return {"callbacks": [*callbacks, ours], "init_model": ours.rounds.resume_file}


def lightning() -> Any:
    """`Trainer(..., callbacks=[callbacks.lightning()])`"""
    from mmt_scheduler.callbacks.for_lightning import ReportAndCheckpoint

    return ReportAndCheckpoint()


def transformers(trainer: Any) -> Any:
    """`callbacks.transformers(trainer).train()`"""
    from mmt_scheduler.callbacks.for_transformers import attach

    attach(trainer)
    return trainer
