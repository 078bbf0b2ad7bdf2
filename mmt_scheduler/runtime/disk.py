"""Holding a pool while its disk is full."""

import logging
import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

from mmt_scheduler.journal import Journal, JournalError
from mmt_scheduler.journal.database import RESERVE, TRIALS, is_out_of_room
from mmt_scheduler.launch.supervisor.limits import folder_bytes, in_words
from mmt_scheduler.pool.events import PoolHeld
from mmt_scheduler.pool.pool import Pool

logger = logging.getLogger(__name__)

LOW_BYTES, LOW_SHARE = 16_000_000, 0.05  # whichever is less
RESERVE_BYTES, START_BYTES = 1_000_000, 250_000  # Of the first, the second is kept for starting again.
RETRY_SECONDS = 0.2
LATEST_TRIALS = 2_000  # among which to look for the cause


class DiskGuard:
    """No run starts while room is short. A file held in reserve then makes way for the journal."""

    def __init__(self, pool: Pool, journal: Journal) -> None:
        self._pool, self._journal = pool, journal
        self._reserve, self._kept = journal.directory / RESERVE, 0

    def is_full(self) -> bool:
        """Looks afresh."""
        was_full = bool(self._pool.state.hold)
        is_short = is_short_of_room(self._journal.directory, margin=2 if was_full else 1)
        if is_short or self._journal.is_behind:
            self._keep(START_BYTES if self._kept else 0)  # A pool that starts on a full disk needs what there is.
        is_full = not self._journal.catch_up() or is_short
        if is_full != was_full:
            hold = self._explain() if is_full else ""
            logger.log(
                logging.ERROR if is_full else logging.WARNING, "The pool %s.", f"holds: {hold}" if hold else "goes on"
            )
            self._pool.record(PoolHeld(hold))
        if not is_full:
            self._keep(RESERVE_BYTES)
        return is_full or self._journal.is_behind

    def close(self) -> None:
        """A pool that will be started again keeps its reserve, or it could not start on a full disk."""
        if not any(study.is_live for study in self._pool.state.studies.values()):
            self._reserve.unlink(missing_ok=True)
        elif not self._kept:
            self._keep(START_BYTES)

    def _keep(self, size: int) -> None:
        if size != self._kept:
            with suppress(OSError), self._reserve.open("ab", buffering=0) as file:
                self._kept = size
                file.write(bytes(size - file.tell())) if file.tell() < size else file.truncate(size)

    def _explain(self) -> str:
        state, trials = self._pool.state, self._journal.directory / TRIALS
        sizes = {
            trial_id: folder_bytes(trials / str(trial_id)) for trial_id in islice(reversed(state.owners), LATEST_TRIALS)
        }
        by_tenant: Counter[str] = Counter()
        for trial_id, size in sizes.items():
            by_tenant[state.owners[trial_id].tenant.name] += size
        cause = "the pool's trials take next to none of it"
        for name, size in by_tenant.most_common(1) if by_tenant.total() > RESERVE_BYTES else ():
            largest = max(state.studies[name].ledger.trials, key=lambda trial_id: sizes.get(trial_id, 0))
            cause = f"tenant {name!r} takes the most, {in_words(size)}, above all in {TRIALS}/{largest}"
        return f"the disk is full, and {cause}"


def is_short_of_room(directory: Path, margin: float = 1) -> bool:
    usage = shutil.disk_usage(directory)
    return usage.free < margin * min(LOW_BYTES, LOW_SHARE * usage.total)


def open_when_there_is_room(directory: Path, open_journal: Callable[[], None], gives_up: Callable[[], bool]) -> None:
    if (directory / RESERVE).exists() and is_short_of_room(directory):
        (directory / RESERVE).unlink(missing_ok=True)
    for attempt in count():
        try:
            open_journal()
            break
        except JournalError as error:
            cause = error.__cause__
            if gives_up() or not (
                isinstance(cause, sqlite3.Error) and is_out_of_room(cause) and is_short_of_room(directory)
            ):
                raise
        if not attempt:
            logger.error("The disk of %s is full. The pool starts when there is room.", directory)
        time.sleep(RETRY_SECONDS)
