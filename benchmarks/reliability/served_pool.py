"""`mmt serve` in a process of its own, on loopback."""

import re
import subprocess
import sys
from pathlib import Path


class ServedPool:
    """A later start takes the same port, so clients find it again."""

    def __init__(self, file: Path) -> None:
        self._file, self._port = file, "0"
        self.url = self.token = self.greeting = ""
        self.start()

    def start(self) -> None:
        command = [sys.executable, "-m", "mmt_scheduler", "serve", str(self._file), "--port", self._port]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert self._process.stdout is not None
        self.greeting = "".join(self._process.stdout.readline() for _ in range(2 if self.token else 3))
        if (address := re.search(r"http://127\.0\.0\.1:(\d+)", self.greeting)) is None:
            self.kill()
            raise RuntimeError(f"The server did not start: {self.greeting!r}")
        self.url, self._port = address[0], address[1]
        self.token = self.token or self.greeting.partition("#token=")[2].strip()

    @property
    def pid(self) -> int:
        return self._process.pid

    def kill(self) -> None:
        with self._process:  # which closes its pipe, and waits
            self._process.kill()

    def stop(self) -> int:
        with self._process:
            self._process.terminate()
        return self._process.returncode
