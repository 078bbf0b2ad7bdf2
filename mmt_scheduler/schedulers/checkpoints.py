"""Finding the checkpoint that goes with a result."""

import dataclasses
from pathlib import Path
from typing import TypeVar

from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.journal.job_ledger import JobLedger
from mmt_scheduler.launch.training.steps import STEPS_WITHIN
from mmt_scheduler.launch.trial_folder import TrialFolder
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tables import Best, ParetoResult, pareto_of
from mmt_scheduler.records import Trial

B = TypeVar("B", bound=Best)


def folder_of(state: PoolState, trial: Trial, directory: Path | None) -> TrialFolder | None:
    """`directory` is the run's."""
    if trial.id in state.folders:
        return TrialFolder(Path(state.folders[trial.id]))
    return None if directory is None else TrialFolder(directory.absolute() / TRIALS / str(state.label(trial)))


def front_with_checkpoints(state: PoolState, study: Study, directory: Path | None) -> list[ParetoResult]:
    return [with_checkpoint(result, state, directory) or result for result in pareto_of(state, study)]


def with_checkpoint(best: B | None, state: PoolState, directory: Path | None) -> B | None:
    if best is None:
        return None
    trial = state.labelled(best.trial_id)
    if (folder := folder_of(state, trial, directory)) is None:
        return best
    copy, step = folder.saved(trial.best_resource if best.resource is None else best.resource, trial.resource)
    checkpoint: Path | str | None = folder.holding(copy) or (None if copy is None else folder.holding(None))
    is_certain = True
    if checkpoint is None:
        jobs = reversed(JobLedger(folder.path.parent).read())
        job = next((job for job in jobs if job.trial_id == best.trial_id), None)
        if job is not None and copy is not None:
            checkpoint = f"{job.checkpoints}{STEPS_WITHIN}/{copy}/"
        elif job is not None and job.upload != "stale":
            checkpoint, is_certain = job.checkpoints, job.upload in ("whole", "")
    elif checkpoint == folder.checkpoints and copy is not None:
        step = trial.resource
    has_step = checkpoint is not None and best.resource is not None and is_certain
    level = None if not has_step else int(step) if step % 1 == 0 else step
    return dataclasses.replace(best, checkpoint=checkpoint, checkpoint_resource=level)
