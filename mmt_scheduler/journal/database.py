"""The journal's file and its tables."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

FILE_NAME, TRIALS, RESERVE = "journal.sqlite", "trials", "reserve"  # in a run's directory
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


def damaged(path: Path, detail: object) -> JournalError:
    return JournalError(f"The journal {path} is damaged: {detail}. 'mmt salvage DIR' rescues it up to the damage.")


def is_out_of_room(error: sqlite3.Error) -> bool:
    return _primary_code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if path.name == FILE_NAME and _primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise damaged(path, error) from error
        hint = "; is its disk full?" if is_out_of_room(error) else ""
        raise JournalError(f"The journal {path} cannot be used: {error}{hint}") from error


def connect(directory: Path, *, create: bool = False) -> sqlite3.Connection:
    """Only the holder of the directory's lock may `create`."""
    path = directory / FILE_NAME
    if not create and not path.is_file():
        raise _missing(directory)
    with explained(path):
        try:
            return _open(path, create=create)
        except sqlite3.OperationalError as error:
            if create or (os.access(directory, os.W_OK) and not is_out_of_room(error)):
                raise
        return _snapshot(path)


def _open(path: Path, *, create: bool, options: str = "") -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False)
    try:
        query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        application, version, tables = connection.execute(query).fetchone()
        if not tables and not create:
            raise _missing(path.parent)
        if tables and application != APPLICATION_ID:
            raise JournalError(f"{path} is a database of some other program")
        if version > FORMAT_VERSION:
            raise JournalError(f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade")
        if create:
            _prepare_for_writing(connection, path.parent, is_new=not tables, version=version)
    except BaseException:
        connection.close()
        raise
    return connection


def _prepare_for_writing(connection: sqlite3.Connection, directory: Path, *, is_new: bool, version: int) -> None:
    from mmt_scheduler.journal.file_systems import mount_of  # which readers need not wait for

    mount = mount_of(directory)
    if (option := mount.option_against_locks) is not None:
        raise JournalError(
            f"directory={str(directory)!r} is not valid: it is on {mount.kind}, mounted with {option}, where a journal "
            "cannot be locked; mount it with locks, or use a directory on a local disk"
        )
    connection.execute(f"PRAGMA journal_mode = {'TRUNCATE' if mount.is_networked else 'WAL'}")
    # With a write-ahead log a commit then outlives the process at once, and a power cut can cost only the last few.
    connection.execute(f"PRAGMA synchronous = {'FULL' if mount.is_networked else 'NORMAL'}")
    if is_new:
        connection.executescript(_SCHEMA)
    elif version < FORMAT_VERSION:
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _snapshot(path: Path) -> sqlite3.Connection:
    """For a reader who cannot make the index of the write-ahead log, which a running controller would have made."""
    log = Path(f"{path}-wal")
    if not log.exists() or not log.stat().st_size:
        return _open(path, create=False, options="immutable=1")
    memory = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    with tempfile.TemporaryDirectory() as folder:
        for file in (path, log):
            with suppress(FileNotFoundError):
                shutil.copyfile(file, Path(folder, file.name))
        with closing(_open(Path(folder, path.name), create=False)) as copy:
            copy.backup(memory)
    memory.execute("PRAGMA query_only = ON")
    return memory


def _missing(directory: Path) -> JournalError:
    return JournalError(f"directory={str(directory)!r} is not valid: it holds no run, since it has no {FILE_NAME}")


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
