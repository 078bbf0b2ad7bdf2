"""The other end of a supervisor's streams. Ray's nodes get this module by value, so it imports nothing of ours."""

from __future__ import annotations

import json
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any


class SupervisorProcess:
    def __init__(self, boot: str, directory: Path, env: Mapping[str, str], *, detached: bool = False) -> None:
        command = [sys.executable, boot, "supervisor.server", str(directory), "detached" if detached else "child"]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=env, start_new_session=True)
        self._lock = threading.Lock()

    def send(self, run: Any, **message: Any) -> None:
        """A supervisor that has died shows in the end of its `messages`."""
        assert self._process.stdin is not None
        with self._lock, suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps({"run": run, **message}).encode() + b"\n")
            self._process.stdin.flush()

    def messages(self) -> Iterator[dict[str, Any]]:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            yield from (json.loads(line) for line in lines if line.endswith(b"\n"))
        self._process.wait()

    def hang_up(self) -> None:
        """It then ends its runs, its templates and itself."""
        assert self._process.stdin is not None
        with self._lock, suppress(OSError):
            self._process.stdin.close()
        self._process.terminate()  # A fork of this process may hold the pipe open.
