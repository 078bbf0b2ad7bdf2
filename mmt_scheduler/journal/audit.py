"""The record of who changed what. It is a table beside the events, since no state rests on it."""

import getpass
import json
import os
import time
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from mmt_scheduler.journal.database import FILE_NAME, connect, explained
from mmt_scheduler.pool.actors import Actor, Change

TABLE = """CREATE TABLE IF NOT EXISTS changes (
    number INTEGER PRIMARY KEY, time REAL, actor TEXT, via TEXT, action TEXT, tenant TEXT, member TEXT, details TEXT
)"""


class Entry(NamedTuple):
    number: int
    time: float
    actor: str
    via: str
    action: str
    tenant: str | None
    member: str | None
    details: dict[str, Any]


def local_actor() -> Actor:
    """Whoever can write to a pool's directory is its operator."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    return Actor(via=f"command line of {user}, process {os.getpid()}")


def statements(change: Change) -> list[tuple[str, tuple[Any, ...]]]:
    actor, action, tenant, member, details = change
    row = time.time(), str(actor), actor.via, action, tenant, member, json.dumps(details, default=str)
    return [(TABLE, ()), ("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)]


def note(directory: Path, change: Change) -> None:
    """For a change outside the journal. Any process may call it."""
    with closing(connect(directory)) as connection, explained(directory / FILE_NAME):
        for statement in statements(change):
            connection.execute(*statement)


def read(
    directory: Path, *, tenant: str | None = None, member: str | None = None, after: int = 0, limit: int = -1
) -> list[Entry]:
    """Oldest first, and only those about the tenant and the member that are named."""
    query = """SELECT * FROM changes WHERE number > :after AND (:tenant IS NULL OR tenant = :tenant)
        AND (:member IS NULL OR member = :member) ORDER BY number LIMIT :limit"""
    with closing(connect(directory)) as connection, explained(directory / FILE_NAME):
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'changes'").fetchall():
            return []
        rows = connection.execute(query, {"tenant": tenant, "member": member, "after": after, "limit": limit})
        return [Entry._make([*row, json.loads(details, parse_constant=str)]) for *row, details in rows]
