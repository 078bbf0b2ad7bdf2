"""Logs and checkpoints. Files are read in threads, a piece at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from mmt_scheduler.checks import refusal
from mmt_scheduler.records import TrialState
from mmt_scheduler.schedulers.checkpoints import folder_of
from mmt_scheduler.web import archive, trial_files
from mmt_scheduler.web.access import Caller
from mmt_scheduler.web.connection import LEFT_OUT_HEADER, SIZE_HEADER
from mmt_scheduler.web.responses import LogPiece, Logs
from mmt_scheduler.web.submissions import environments

Offset = Annotated[int, Query(ge=-(10**15), le=10**15, description="In bytes; a negative one is from the end")]
TAR = "application/x-tar"

router = APIRouter(tags=["files"])


@router.get("/trials/{trial_id}/log")
async def read_log(trial_id: int, caller: Caller, stdout: Offset = 0, stderr: Offset = 0) -> Logs:
    """Up to 1 MB of each stream, as text that cannot command a terminal."""
    state = caller.service.read()
    caller.owner(state, trial_id)
    trial = state.trial(trial_id)
    folder, goes_on = folder_of(state, trial, caller.service.directory), trial.state is TrialState.RUNNING
    assert folder is not None
    return _logs(await run_in_threadpool(trial_files.read_logs, folder, stdout, stderr, goes_on))


@router.get("/builds/{name:path}")
async def read_build_log(name: str, caller: Caller, stdout: Offset = 0) -> Logs:
    """What building a submitted tenant's environment has printed."""
    study = caller.study(caller.service.read(), name)
    return _logs(await run_in_threadpool(environments.read_build_log, study, caller.service.directory, stdout))


@router.get("/trials/{trial_id}/checkpoint", response_class=StreamingResponse, responses={200: {"content": {TAR: {}}}})
def download_checkpoint(trial_id: int, caller: Caller) -> StreamingResponse:
    """That of the trial's best step, as a tar file. Links that leave it, and special files, are left out."""
    with caller.service.followed.up_to_date() as cache:
        caller.owner(cache.state, trial_id)
        found = trial_files.checkpoint_of(cache.state, cache.state.trial(trial_id), caller.service.directory)
    if found.checkpoint is None:
        raise HTTPException(404, str(refusal("trial", trial_id, "it has no checkpoint")))
    headers = {"Content-Disposition": f'attachment; filename="trial-{trial_id}.tar"', "Cache-Control": "no-store"}
    chunks = _checkpoint(found.checkpoint, caller.service.directory, headers)
    try:
        next(chunks)
    except OSError as error:
        raise HTTPException(503, f"The checkpoint cannot be read just now: {error.strerror}") from None
    return StreamingResponse(chunks, headers=headers, media_type=TAR)


def _checkpoint(checkpoint: Path | str, directory: Path, headers: dict[str, str]) -> Iterator[bytes]:
    """Its first step only adds to the headers."""
    with trial_files.listed(checkpoint, directory) as listing:
        headers |= {SIZE_HEADER: str(listing.size), LEFT_OUT_HEADER: str(listing.left_out)}
        yield b""
        yield from archive.packed(listing.folder, listing.names)


def _logs(logs: trial_files.Logs) -> Logs:
    stdout, stderr = (LogPiece(**piece._asdict()) for piece in logs[:2])
    return Logs(stdout=stdout, stderr=stderr, goes_on=logs.goes_on)
