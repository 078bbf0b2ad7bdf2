"""Rescuing a damaged journal, up to the damage."""

import itertools
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.journal import audit, codec
from mmt_scheduler.journal.database import FILE_NAME, JournalError, connect, explained
from mmt_scheduler.journal.journal import INSERT, read_state
from mmt_scheduler.journal.lock import Lock
from mmt_scheduler.pool.state import PoolState

_SUFFIXES = ("", "-wal", "-shm", "-journal")
_PAGE_BYTES = 4096
_PAGE_COUNT = slice(28, 32)  # in SQLite's header; with zeros there, it goes by the file's size


class Salvage(NamedTuple):
    events: int
    state: PoolState
    damaged: Path  # where the old journal is kept


def salvage(directory: str | os.PathLike[str]) -> Salvage | None:
    """Replace the journal by one with its events up to the first that cannot be read. None if it is sound."""
    directory = Path(directory)
    if not (directory / FILE_NAME).is_file():
        raise JournalError(f"directory={str(directory)!r} is not valid: it has no {FILE_NAME} to salvage")
    lock = Lock(directory)
    try:
        return None if _is_sound(directory) else _replace(directory)
    finally:
        lock.release()


def _is_sound(directory: Path) -> bool:
    try:
        read_state(directory)
        with closing(connect(directory)) as connection:
            return connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    except (JournalError, sqlite3.Error) as error:
        if "upgrade" in str(error):  # It is a later release's, and not damaged.
            raise
        return False


def _replace(directory: Path) -> Salvage:
    with tempfile.TemporaryDirectory(dir=directory) as name, explained(directory / FILE_NAME):
        scratch = Path(name)
        connect(scratch, create=True).close()
        header = bytearray((scratch / FILE_NAME).read_bytes()[:_PAGE_BYTES])
        header[_PAGE_COUNT] = bytes(4)
        copies = {scratch / "as-is": None, scratch / "new-header": header}
        attempts = [(*_rescue(directory, copy, new_header), copy) for copy, new_header in copies.items()]
        rows, state, copy = max(attempts, key=lambda attempt: len(attempt[0]))
        if not rows:
            raise JournalError(f"Nothing in {directory / FILE_NAME} can be read. Put a backup in its place.")
        with closing(connect(scratch, create=True)) as connection:
            connection.execute("BEGIN")
            connection.executemany(INSERT, rows)
            connection.execute(audit.TABLE)
            with suppress(sqlite3.Error):  # The record of changes, as far as it can be read.
                for row in _rows(copy, "*", "changes"):
                    connection.execute(f"INSERT INTO changes VALUES ({', '.join('?' * len(row))})", row)
            connection.execute("COMMIT")
        names = (directory / f"journal.damaged-{number}.sqlite" for number in itertools.count(1))
        damaged = next(path for path in names if not path.exists())
        for suffix in _SUFFIXES:
            with suppress(FileNotFoundError):
                Path(f"{directory / FILE_NAME}{suffix}").rename(f"{damaged}{suffix}")
        (scratch / FILE_NAME).rename(directory / FILE_NAME)
    return Salvage(len(rows), state, damaged)


def _rescue(directory: Path, copy: Path, header: bytearray | None) -> tuple[list[codec.Row], PoolState]:
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{directory / FILE_NAME}{suffix}", f"{copy}{suffix}")
    if header is not None:
        with copy.open("r+b") as file:
            file.write(header)
    rows, state = [], PoolState()
    with suppress(Exception):  # Damage can take any form.
        for row in _rows(copy, codec.COLUMNS, "events"):
            state.replay(codec.decode([row], {}))
            rows.append(row)
    return rows, state


def _rows(path: Path, columns: str, table: str) -> Iterator[codec.Row]:
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA writable_schema = ON")  # With it, SQLite reads a file that is cut short.
        query = f"SELECT {columns} FROM {table} WHERE number = ?"
        for number in itertools.count(1):
            if (row := connection.execute(query, (number,)).fetchone()) is None:
                return
            yield row
