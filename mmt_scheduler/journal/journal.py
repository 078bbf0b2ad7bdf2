"""Writing events, and reading them back."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mmt_scheduler.journal import audit, codec
from mmt_scheduler.journal.database import FILE_NAME, JournalError, connect, explained
from mmt_scheduler.journal.lock import PATIENCE_SECONDS, Lock
from mmt_scheduler.pool.actors import Change
from mmt_scheduler.pool.events import Event
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.tenant import Tenant

_INSERT = f"INSERT INTO events ({codec.COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"


class Journal:
    """The writing end, which one process holds at a time."""

    def __init__(self, directory: str | os.PathLike[str], patience: float = PATIENCE_SECONDS) -> None:
        self.directory = Path(directory).absolute()
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.directory, patience)
        except OSError as error:
            raise JournalError(f"directory={os.fspath(directory)!r} is not valid: {error}") from error
        try:
            self.connection = connect(self.directory, create=True)
        except BaseException:
            self._lock.release()
            raise
        self.path = self.directory / FILE_NAME

    @property
    def tenant_attr(self) -> str | None:
        """The latest controller's, for those who add a tenant while none is running."""
        with explained(self.path):
            rows = self.connection.execute("SELECT value FROM settings WHERE name = 'tenant_attr'").fetchall()
        return rows[0][0] if rows else None

    @tenant_attr.setter
    def tenant_attr(self, value: str | None) -> None:
        with explained(self.path):
            self.connection.execute("REPLACE INTO settings VALUES ('tenant_attr', ?)", (value,))

    def events(self, at_hand: Mapping[str, Tenant]) -> Iterator[Event]:
        return _events(self.connection, self.path, at_hand)

    def append(self, event: Event) -> None:
        with explained(self.path):
            self.connection.execute(_INSERT, codec.encode(event))

    def note(self, change: Change) -> None:
        with explained(self.path):
            audit.write(self.connection, change)

    def check(self, event: Event) -> None:
        codec.encode(event)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if self.connection.in_transaction:
            yield
            return
        with explained(self.path):
            self.connection.execute("BEGIN IMMEDIATE")
            try:
                yield
            finally:
                # Even after an error: the events written so far have taken effect. Only a crash discards them.
                if self.connection.in_transaction:
                    self.connection.execute("COMMIT")

    def close(self) -> None:
        self.connection.close()
        self._lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a scheduler must not write to the original's journal, so it gets None."""
        return type(None), ()


def read_events(directory: str | os.PathLike[str], skip: int = 0) -> Iterator[Event]:
    """A run's events so far, after the first `skip`. Its controller may be running."""
    with closing(connect(Path(directory))) as connection:
        yield from _events(connection, Path(directory, FILE_NAME), {}, skip)


def read_state(directory: str | os.PathLike[str]) -> PoolState:
    state = PoolState()
    state.replay(read_events(directory))
    return state


def _events(
    connection: sqlite3.Connection, path: Path, at_hand: Mapping[str, Tenant], skip: int = 0
) -> Iterator[Event]:
    with explained(path):
        rows = connection.execute(f"SELECT {codec.COLUMNS} FROM events WHERE number > ? ORDER BY number", (skip,))
        try:
            yield from codec.decode(rows, at_hand)
        except (KeyError, TypeError, ValueError) as error:
            raise JournalError(f"The journal {path} holds an event that this release cannot read: {error}") from error
