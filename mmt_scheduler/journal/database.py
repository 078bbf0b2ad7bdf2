"""The journal's file and its tables."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FILE_NAME = "journal.sqlite"
FORMAT_VERSION = 2  # which added kinds of events and keys of tenants, so a journal of format 1 is one of it too
APPLICATION_ID = int.from_bytes(b"mmtj")
BUSY_SECONDS = 30.0

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE events (
    number INTEGER PRIMARY KEY, kind TEXT NOT NULL,
    trial_id INTEGER, resource REAL, value REAL, seconds REAL, startup REAL, time REAL,  -- of a report
    data TEXT  -- of any other event, and a report's other numbers, as JSON
);
CREATE TABLE commands (number INTEGER PRIMARY KEY AUTOINCREMENT, request TEXT NOT NULL, refusal TEXT, done INTEGER);
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class JournalError(ValueError):
    """A run's directory is in use, or its journal cannot be read or written."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise JournalError(f"The journal {path} cannot be used: {error}") from error


def connect(directory: Path, *, create: bool = False) -> sqlite3.Connection:
    """Only the holder of the directory's lock may `create`."""
    path = directory / FILE_NAME
    missing = JournalError(f"directory={str(directory)!r} is not valid: it holds no run, since it has no {FILE_NAME}")
    if not create and not path.is_file():
        raise missing
    with explained(path):
        connection = sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
            application, version, tables = connection.execute(query).fetchone()
            if not tables and not create:
                raise missing
            if not tables:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.executescript(_SCHEMA)
            elif application != APPLICATION_ID:
                raise JournalError(f"{path} is a database of some other program")
            elif version > FORMAT_VERSION:
                raise JournalError(
                    f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade"
                )
            elif create and version < FORMAT_VERSION:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            # A commit then outlives the process at once, and a power cut can cost only the last few.
            connection.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
    return connection
