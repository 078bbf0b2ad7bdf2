"""Reading and editing trials."""

from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query

from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.records import TrialState
from mmt_scheduler.web.access import Caller
from mmt_scheduler.web.requests import Correction
from mmt_scheduler.web.responses import TrialStatus, TrialWithCurve, trial_status, trial_with_curve

MAX_PAGE = 1_000

router = APIRouter(prefix="/trials", tags=["trials"])


@router.get("", response_model_exclude_unset=True)
async def list_trials(
    caller: Caller,
    tenant: str | None = None,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = MAX_PAGE,
) -> list[TrialStatus]:
    """Oldest first."""
    state, name = caller.service.read(), caller.tenant if tenant is None else tenant
    reaches = caller.scope.reaches
    reached = (trial_id for trial_id, study in state.owners.items() if reaches(study))
    trial_ids = reached if name is None else caller.study(state, name).ledger.trials
    return [trial_status(caller, state, trial_id) for trial_id in islice(trial_ids, offset, offset + limit)]


@router.get("/{trial_id}", response_model_exclude_unset=True)
async def read_trial(trial_id: int, caller: Caller) -> TrialWithCurve:
    return trial_with_curve(caller, caller.service.read(), trial_id)


@router.post("/{trial_id}/stop", response_model_exclude_unset=True)
async def stop_trial(trial_id: int, caller: Caller) -> TrialWithCurve:
    """Its results stay."""
    caller.owner(caller.service.read(), trial_id)
    await caller.change(lambda commands, _: commands.stop_trial(trial_id))
    return await read_trial(trial_id, caller)


@router.post("/{trial_id}/infeasible", response_model_exclude_unset=True)
async def mark_infeasible(trial_id: int, caller: Caller) -> TrialWithCurve:
    """Its results no longer count, and the search avoids its region."""
    caller.owner(caller.service.read(), trial_id)

    def mark(commands: Commands, state: PoolState) -> None:
        trial = state.trial(trial_id)
        if trial.resources or trial.state is not TrialState.FAILED:
            commands.mark_infeasible(trial_id)

    await caller.change(mark)
    return await read_trial(trial_id, caller)


@router.post("/{trial_id}/correct", response_model_exclude_unset=True)
async def correct_result(trial_id: int, body: Correction, caller: Caller) -> TrialWithCurve:
    """Without a `resource` it replaces whichever result is best at the time, so only with one is it safe to repeat."""
    caller.owner(caller.service.read(), trial_id)
    await caller.change(lambda commands, _: commands.correct_result(trial_id, body.value, body.resource))
    return await read_trial(trial_id, caller)


@router.delete("/{trial_id}/results", response_model_exclude_unset=True)
async def delete_results(trial_id: int, caller: Caller, resource: float | None = None) -> TrialWithCurve:
    """Delete the result at `resource`, if there is one. Without a `resource`, delete all and stop the trial."""
    caller.owner(caller.service.read(), trial_id)

    def delete(commands: Commands, state: PoolState) -> None:
        resources = state.trial(trial_id).resources
        if resources and (resource is None or resource in resources):
            commands.delete_result(trial_id, resource)
        elif resource is None:
            commands.stop_trial(trial_id)

    await caller.change(delete)
    return await read_trial(trial_id, caller)
