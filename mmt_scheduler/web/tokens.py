"""Tokens. Only their hashes are kept, in a file beside the journal."""

import hashlib
import secrets
import sqlite3
from pathlib import Path

from mmt_scheduler.journal import audit
from mmt_scheduler.journal.database import BUSY_SECONDS, explained
from mmt_scheduler.pool.actors import Actor, Change

FILE_NAME = "tokens.sqlite"


class Tokens:
    """One token for each holder. Another process's changes count at once."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._path = directory, directory / FILE_NAME
        self._path.touch(mode=0o600)
        with explained(self._path):
            self._connection = sqlite3.connect(self._path, BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        self._query("CREATE TABLE IF NOT EXISTS tokens (holder TEXT PRIMARY KEY, hash TEXT UNIQUE NOT NULL)")

    def issue(self, holder: Actor, issuer: Actor, owner: str | None = None) -> str:
        """The holder's previous token stops working. `owner` is a tenant's member."""
        tenant, member = (holder.name if holder.role == role else None for role in ("tenant", "member"))
        audit.note(self._directory, Change(issuer, "token", tenant, member or owner, {"for": str(holder)}))
        token = f"mmt_{secrets.token_urlsafe(32)}"
        self._query("REPLACE INTO tokens VALUES (?, ?)", _stored(holder), _hash(token))
        return token

    def has(self, holder: Actor) -> bool:
        return bool(self._query("SELECT holder FROM tokens WHERE holder = ?", _stored(holder)))

    def holder(self, token: str) -> Actor:
        """Raises KeyError for a token that is nobody's."""
        for (holder,) in self._query("SELECT holder FROM tokens WHERE hash = ?", _hash(token)):
            role, _, name = holder.rpartition("\t")
            return Actor._make((role or ("tenant" if name else "operator"), name, ""))
        raise KeyError("token")

    def close(self) -> None:
        self._connection.close()

    def _query(self, statement: str, *values: str) -> list[tuple[str]]:
        with explained(self._path):
            return self._connection.execute(statement, values).fetchall()


def _stored(holder: Actor) -> str:
    """A tenant's name is not empty, as the operator's is, and has no tab."""
    return holder.name if holder.role in ("operator", "tenant") else f"{holder.role}\t{holder.name}"


def _hash(token: str) -> str:
    # 256 random bits cannot be guessed, so they need neither salt nor a slow hash.
    return hashlib.sha256(token.encode()).hexdigest()
