"""Writing events, and reading them back."""

import logging
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mmt_scheduler.journal import audit, codec
from mmt_scheduler.journal.database import FILE_NAME, TRIALS, JournalError, connect, damaged, explained, is_out_of_room
from mmt_scheduler.journal.lock import PATIENCE_SECONDS, Lock
from mmt_scheduler.pool.actors import Change
from mmt_scheduler.pool.events import Event
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.tenant import Tenant

logger = logging.getLogger(__name__)

ROWS_PER_READ = 10_000  # Without a write-ahead log, a reader keeps the writer waiting.
INSERT = f"INSERT INTO events ({codec.COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"


class Journal:
    """The writing end, which one process holds at a time."""

    def __init__(self, directory: str | os.PathLike[str], patience: float = PATIENCE_SECONDS) -> None:
        self.directory = Path(directory).absolute()
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.directory, patience)
        except OSError as error:
            raise JournalError(f"directory={os.fspath(directory)!r} is not valid: {error}") from error
        self.path = self.directory / FILE_NAME
        self.rides_out_a_full_disk = False  # If so, what cannot be written waits in memory for `catch_up`.
        self._unwritten: list[tuple[str, codec.Row]] = []
        self._depth = 0
        self.is_behind = False
        try:
            self._check_not_lost()
            self.connection = connect(self.directory, create=True)
        except BaseException:
            self._lock.release()
            raise

    @property
    def tenant_attr(self) -> str | None:
        """The latest controller's, for those who add a tenant while none is running."""
        with explained(self.path):
            rows = self.connection.execute("SELECT value FROM settings WHERE name = 'tenant_attr'").fetchall()
        return rows[0][0] if rows else None

    @tenant_attr.setter
    def tenant_attr(self, value: str | None) -> None:
        if value != self.tenant_attr:  # A pool that is continued must start even on a full disk.
            self.write("REPLACE INTO settings VALUES ('tenant_attr', ?)", (value,))

    def events(self, at_hand: Mapping[str, Tenant]) -> Iterator[Event]:
        return _events(self.connection, self.path, at_hand)

    def append(self, event: Event) -> None:
        self.write(INSERT, codec.encode(event))

    def write(self, statement: str, values: codec.Row) -> None:
        self._unwritten.append((statement, values))
        if not self._depth and not self.is_behind:
            self.catch_up()

    def note(self, change: Change) -> None:
        with self.transaction():
            for statement in audit.statements(change):
                self.write(*statement)

    def check(self, event: Event) -> None:
        codec.encode(event)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        finally:
            # Even after an error: the events so far have taken effect. Only a crash discards them.
            self._depth -= 1
            if not self._depth and not self.is_behind:
                self.catch_up()

    def catch_up(self) -> bool:
        """Write all that waits, or none of it. Returns which."""
        waiting, self._unwritten, self.is_behind = self._unwritten, [], False
        with explained(self.path):
            try:
                self._commit(waiting)
            except sqlite3.Error as error:
                if not (self.rides_out_a_full_disk and is_out_of_room(error)):
                    raise
                self._unwritten, self.is_behind = waiting, True
        return not self.is_behind

    def close(self) -> None:
        try:
            if self.is_behind and not self.catch_up():
                logger.error("The disk is still full. The next start reads the last reports from the trials' files.")
        finally:
            self.connection.close()
            self._lock.release()

    def _commit(self, statements: list[tuple[str, codec.Row]]) -> None:
        try:
            if len(statements) > 1:
                self.connection.execute("BEGIN IMMEDIATE")
            for statement, values in statements:
                self.connection.execute(statement, values)
            self.connection.commit()
        finally:
            self.connection.rollback()

    def _check_not_lost(self) -> None:
        """New trials would take the folders of the old, and resume other configurations' checkpoints."""
        if not any(folder.name.isdecimal() for folder in (self.directory / TRIALS).glob("*")):
            return
        if self.path.is_file() and self.path.stat().st_size:
            with closing(connect(self.directory)) as connection, explained(self.path):
                if connection.execute("SELECT 1 FROM events LIMIT 1").fetchall():
                    return
        raise JournalError(
            f"directory={str(self.directory)!r} is not valid: it has {TRIALS}/, but its {FILE_NAME} is missing or "
            f"empty. Put a backup of the journal back; or, to start afresh, use another directory or move {TRIALS}/ "
            "away. Its results.csv.zip can serve as history."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a scheduler must not write to the original's journal, so it gets None."""
        return type(None), ()


def read_events(directory: str | os.PathLike[str], skip: int = 0) -> Iterator[Event]:
    """A run's events so far, after the first `skip`. Its controller may be running."""
    with closing(connect(Path(directory))) as connection:
        yield from _events(connection, Path(directory, FILE_NAME), {}, skip)


def read_state(directory: str | os.PathLike[str]) -> PoolState:
    state = PoolState()
    with replaying(Path(directory, FILE_NAME)):
        state.replay(read_events(directory))
    return state


@contextmanager
def replaying(path: Path) -> Iterator[None]:
    """Events that can each be read may still not fit together."""
    try:
        yield
    except JournalError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, f"its events do not fit together ({error!r:.200})") from error


def _events(
    connection: sqlite3.Connection, path: Path, at_hand: Mapping[str, Tenant], skip: int = 0
) -> Iterator[Event]:
    query = f"SELECT {codec.COLUMNS} FROM events WHERE number > ? AND number <= ? ORDER BY number"
    with explained(path):
        [(last,)] = connection.execute("SELECT coalesce(max(number), 0) FROM events").fetchall()
        for start in range(skip, last, ROWS_PER_READ):
            end = min(start + ROWS_PER_READ, last)
            rows = connection.execute(query, (start, end)).fetchall()
            if len(rows) != end - start:
                raise damaged(path, f"events between {start} and {end} are missing")
            try:
                yield from codec.decode(rows, at_hand)
            except (KeyError, TypeError, ValueError) as error:
                raise damaged(path, f"it holds an event that this release cannot read: {error}") from error
