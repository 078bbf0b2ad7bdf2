"""Tokens. Only their hashes are kept, in a file beside the journal."""

import hashlib
import secrets
import sqlite3
from pathlib import Path

from mmt_scheduler.journal.database import BUSY_SECONDS, explained

FILE_NAME = "tokens.sqlite"
_OPERATOR = ""  # no tenant can have this name


class Tokens:
    """One token for each tenant, and one for the operator, who is None. Another process's changes count at once."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._path.touch(mode=0o600)
        with explained(self._path):
            self._connection = sqlite3.connect(self._path, BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        self._query("CREATE TABLE IF NOT EXISTS tokens (holder TEXT PRIMARY KEY, hash TEXT UNIQUE NOT NULL)")

    def issue(self, tenant: str | None) -> str:
        """The holder's previous token stops working."""
        token = f"mmt_{secrets.token_urlsafe(32)}"
        self._query("REPLACE INTO tokens VALUES (?, ?)", tenant or _OPERATOR, _hash(token))
        return token

    def issue_first(self, tenant: str | None) -> str | None:
        """None if the holder has a token already."""
        is_known = self._query("SELECT holder FROM tokens WHERE holder = ?", tenant or _OPERATOR)
        return None if is_known else self.issue(tenant)

    def holder(self, token: str) -> str | None:
        """Raises KeyError for a token that is nobody's."""
        for (holder,) in self._query("SELECT holder FROM tokens WHERE hash = ?", _hash(token)):
            return holder or None
        raise KeyError("token")

    def close(self) -> None:
        self._connection.close()

    def _query(self, statement: str, *values: str) -> list[tuple[str]]:
        with explained(self._path):
            return self._connection.execute(statement, values).fetchall()


def _hash(token: str) -> str:
    # 256 random bits cannot be guessed, so they need neither salt nor a slow hash.
    return hashlib.sha256(token.encode()).hexdigest()
