"""Changing a pool from another process.

A request is a row in the journal's `commands` table. Whoever holds the journal applies it, and marks it done in the
same transaction, so a crash neither loses it nor applies it twice. With no controller running, the sender does that.
"""

import os
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_choice
from mmt_scheduler.journal import Journal, JournalError, audit, is_running
from mmt_scheduler.journal.codec import from_json, to_json
from mmt_scheduler.journal.database import FILE_NAME, connect, explained
from mmt_scheduler.journal.lock import DirectoryInUse
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.pool.commands import Commands
from mmt_scheduler.pool.description import tenant_from
from mmt_scheduler.pool.policies import EIRate
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.space.notation import space_from

ACTIONS = (
    *("add_tenants", "update_tenant", "pause_tenant", "resume_tenant", "cancel_tenant", "queue_config"),
    *("stop_trial", "mark_infeasible", "correct_result", "delete_result", "update_member"),
)
PATIENCE_SECONDS = 60.0
POLL_SECONDS = 0.03


def send(directory: str | os.PathLike[str], action: str, **arguments: Any) -> None:
    """Call a method of `Commands` on a run. Raises ValueError if the pool refuses."""
    check_choice("action", action, ACTIONS)
    directory = Path(directory)
    with closing(connect(directory)) as connection, explained(directory / FILE_NAME):
        request = to_json({"action": action, "arguments": arguments, "via": audit.local_actor().via})
        number = connection.execute("INSERT INTO commands (request) VALUES (?)", (request,)).lastrowid

        def answer() -> list[Any]:
            return connection.execute("SELECT refusal FROM commands WHERE number = ? AND done", (number,)).fetchall()

        try:
            _wait(directory, answer)
        finally:
            # A request that nobody waits for must not take effect days later.
            connection.execute("BEGIN IMMEDIATE")
            rows = connection.execute("SELECT done, refusal FROM commands WHERE number = ?", (number,)).fetchall()
            connection.execute("DELETE FROM commands WHERE number = ?", (number,))
            connection.execute("COMMIT")
            [(done, refusal)] = rows
    if not done:
        raise JournalError(
            f"The controller of {directory} did not answer in {PATIENCE_SECONDS:g} s, and nothing was changed. "
            "Only a PoolTuner takes changes from other processes."
        )
    if refusal is not None:
        raise ValueError(refusal)


def serve(journal: Journal, commands: Commands) -> None:
    """Apply the requests that are waiting."""
    waiting = "SELECT number, request FROM commands WHERE done IS NULL ORDER BY number"
    with explained(journal.path):
        requests = [] if journal.is_behind else journal.connection.execute(waiting).fetchall()
    with journal.transaction():
        for number, request in requests:
            refusal = _apply(commands, **from_json(request))
            journal.write("UPDATE commands SET done = 1, refusal = ? WHERE number = ?", (refusal, number))


def _apply(commands: Commands, action: str, arguments: dict[str, Any], via: str = "command line") -> str | None:
    try:
        check_choice("action", action, ACTIONS)
        if action == "add_tenants":
            arguments = {"tenants": [tenant_from(table) for table in arguments["tenants"]]}
        if action == "update_tenant" and "config_space" in arguments["changes"]:
            arguments["changes"]["config_space"] = space_from(arguments["changes"]["config_space"])
        with commands.acting(Actor(via=via)):
            getattr(commands, action)(**arguments)
    except JournalError:
        raise
    except Exception as error:  # whatever one request does, the pool stays up
        return str(error)
    return None


def _wait(directory: Path, answer: Callable[[], list[Any]]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not answer() and time.monotonic() < deadline:
        if is_running(directory):
            time.sleep(POLL_SECONDS)
            continue
        with suppress(DirectoryInUse), closing(Journal(directory, patience=0)) as journal:
            pool = Pool(EIRate(), seed=0)
            pool.restore(journal.events({}))
            pool.store = journal
            serve(journal, Commands(pool, journal.tenant_attr))
