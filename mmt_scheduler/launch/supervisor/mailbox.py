"""Messages between two machines that share nothing but a file system, which may be NFS.

Each direction is a file of JSON lines that one machine appends to. Both are made before either end looks, since NFS
remembers that a name was missing. Every read and write opens the file anew: NFS promises only that a file which is
opened shows all that was written before it was last closed, and `stat` may answer from a cache.
"""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Dict

TO_AGENT, TO_CONTROLLER = "to-agent", "to-controller"
HEARTBEAT_SECONDS = 2.0  # Each end then sends an empty message.
CHUNK_BYTES = 1 << 20

Message = Dict[str, Any]


class Outbox:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unsent: list[bytes] = []
        self._is_torn = True  # An earlier writer may have died in the middle of a line.
        self._size: int | None = None

    @property
    def is_held_up(self) -> bool:
        return bool(self._unsent)

    def send(self, **message: Any) -> None:
        """What a full disk refuses is kept for `flush`."""
        if message or not self._unsent:
            self._unsent.append(json.dumps(message).encode() + b"\n")
        self.flush()

    def flush(self) -> None:
        if not self._unsent:
            return
        with suppress(OSError):
            # NFS may report a failed write only at the close, so a retry writes the same bytes to the same place.
            with self._path.open("r+b") as file:
                self._size = file.seek(0, os.SEEK_END) if self._size is None else file.seek(self._size)
                written = file.write(b"\n" * self._is_torn + b"".join(self._unsent))
            self._size, self._unsent, self._is_torn = self._size + written, [], False


class Inbox:
    def __init__(self, path: Path) -> None:
        self._path, self._offset = path, 0

    def receive(self) -> list[Message]:
        """The next messages; none only if there are no more for now. Raises OSError."""
        messages: list[Message] = []
        with self._path.open("rb") as file:
            start = file.seek(self._offset)
            for line in file:
                # While a write is on its way, a page of it that has not reached the server reads as zeros.
                if not line.endswith(b"\n") or b"\0" in line or (messages and self._offset > start + CHUNK_BYTES):
                    break
                self._offset += len(line)
                with suppress(ValueError):
                    messages.append(json.loads(line))
        return messages


def refresh(folder: Path) -> None:
    """Make NFS forget what it has cached of a folder that another machine has changed. Opening a folder does that."""
    for _ in os.walk(folder):
        pass
