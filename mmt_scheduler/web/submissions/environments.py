"""Members' environments, which uv builds off the pool's loop.

Installing runs a member's code, so it fills a copy, in the sandbox. The sandbox of a trial follows its interpreter's
links, so those stay as the server made them, and only what is new in the copy is moved over.
"""

import hashlib
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from mmt_scheduler.backends.local.sandboxing import view_of
from mmt_scheduler.journal.database import TRIALS
from mmt_scheduler.launch.environment import inherited_locally
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.program import Program
from mmt_scheduler.launch.supervisor import sandbox, starting
from mmt_scheduler.launch.supervisor.sinks import STDOUT, FolderSink
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.study import Study
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.web.submissions import requirements
from mmt_scheduler.web.trial_files import NOTHING, Logs, NoSuchFile, read_log

FOLDER = "environments"
BUILD_SECONDS = 1800.0
POLL_SECONDS = 0.05
DISK_SHARE = 0.9  # of the room that is left when a build begins
LOG_BYTES = 1_000_000
MAX_REASON_LENGTH = 600
# Where packages come from. A build gets these of the controller's variables, and so the member can read them.
INDEX_VARIABLES = (
    *("UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL", "UV_EXTRA_INDEX_URL", "UV_FIND_LINKS", "UV_OFFLINE"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"),
)
_ERROR_START = re.compile(r"^\s*(error:|\u00d7)", re.MULTILINE)


class Environments:
    """Each member has their own, with one build at a time and a cache that nobody else's code can write to."""

    def __init__(self, directory: Path, backend: object) -> None:
        self._directory = directory
        self._python = str(getattr(backend, "python", None) or sys.executable)
        self._env: Mapping[str, str] = getattr(backend, "env", {})
        self._data: list[str] | None = backend.data if getattr(backend, "sandbox", False) else None  # type: ignore[attr-defined]
        self._uv = _find_uv()
        self._threads: defaultdict[Path, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1, "build"))
        self._is_closing = threading.Event()

    def interpreter(self, owner: str, code: Path, hashes: Mapping[str, str]) -> Path:
        """Where that of the folder's environment is, or will be."""
        key = hashlib.sha256(f"{self._python}\n{requirements.fingerprint(code, hashes)}".encode()).hexdigest()[:20]
        return self._directory / FOLDER / owner / key / "env/bin/python"

    def create(self, python: Path) -> None:
        """An empty environment, unless there is one."""
        if python.exists():
            return
        env = python.parents[1]
        shutil.rmtree(env.parent, ignore_errors=True)
        env.parent.mkdir(parents=True)
        options = ["--relocatable", "--no-project", "--offline", "--no-cache", "--python", self._python]
        command = [self._uv, "venv", *options, str(env)]
        made = subprocess.run(command, cwd=env.parent, capture_output=True, text=True, check=False)
        if made.returncode:
            raise OSError(f"uv could not make an environment: {made.stderr.strip()}")
        if not (env / "lib64").exists():
            (env / "lib64").symlink_to("lib")

    def is_ready(self, python: Path) -> bool:
        return (python.parents[2] / "ready").exists()

    def build(self, python: Path, code: Path) -> Future[str | None]:
        """Gives why it failed, if it did."""
        return self._threads[python.parents[3]].submit(self._build, python, code)

    def close(self) -> None:
        self._is_closing.set()
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)

    def _build(self, python: Path, code: Path) -> str | None:
        home = python.parents[2]
        try:
            self.create(python)
            for left_over in home.glob("build-*"):
                shutil.rmtree(left_over, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix="build-", dir=home, ignore_cleanup_errors=True) as scratch:
                if (problem := self._install(python, code, Path(scratch))) is not None:
                    return problem
                _move_new(Path(scratch, "env"), python.parents[1])
            (home / "ready").touch()
        except (OSError, ValueError) as error:
            return str(error)
        return None

    def _install(self, python: Path, code: Path, scratch: Path) -> str | None:
        home = python.parents[2]
        # The sandbox has these four places to write in.
        places = (sandbox.CHECKPOINTS, sandbox.RUN, sandbox.STEPS, sandbox.TEMPORARY)
        folders = (scratch / "env", scratch / "code", home.parent / "cache", scratch / "tmp")
        shutil.copytree(python.parents[1], folders[0], symlinks=True)
        shutil.copytree(code, folders[1], symlinks=True)  # Building a package writes beside its source.
        for folder in folders[2:]:
            folder.mkdir(exist_ok=True)
        (folders[1] / requirements.FILE_NAME).unlink()
        text = requirements.read_requirements(code / requirements.FILE_NAME)
        (folders[1] / requirements.FILE_NAME).write_text(text, "utf-8")

        env, cwd, cache, temporary = map(str, folders if self._data is None else places)
        plan = Plan("command", python=str(python), cwd=cwd, env={**self._env, "TMPDIR": temporary, "NO_COLOR": "1"})
        plan.inherited_env = inherited_locally(is_sandboxed=self._data is not None)
        plan.inherited_env |= {name: value for name, value in os.environ.items() if name.upper() in INDEX_VARIABLES}
        if self._data is not None:
            plan.sandbox = view_of(Program(cwd=code), [*self._data, self._uv], self._directory / TRIALS)
        command = ["nice", self._uv, "pip", "install", "-r", requirements.FILE_NAME, "-p", f"{env}/bin/python"]
        # Trials cannot write to the environment, so they could not keep what they compiled.
        command += ["--cache-dir", cache, "--link-mode", "copy", "--no-editable", "--compile-bytecode", "--no-progress"]
        mounts = dict(zip(places, folders, strict=True))
        (home / STDOUT).write_bytes(b"")
        with starting.start(
            command, plan, {}, {}, mounts=mounts, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as uv:
            try:
                problem = self._follow(uv, home)
            finally:
                with suppress(OSError):
                    os.killpg(uv.pid, signal.SIGKILL)
        return problem or (_complaint(home / STDOUT) if uv.returncode else None)

    def _follow(self, uv: subprocess.Popen[bytes], home: Path) -> str | None:
        """Until it exits, or must be ended for this reason."""
        assert uv.stdout is not None
        log, deadline = FolderSink(home, LOG_BYTES), time.monotonic() + BUILD_SECONDS
        reserve = (1 - DISK_SHARE) * shutil.disk_usage(home).free
        while not self._is_closing.is_set():
            has_exited = uv.poll() is not None
            if select.select([uv.stdout], [], [], 0)[0] and (output := os.read(uv.stdout.fileno(), 1 << 16)):
                log.write(STDOUT, output)
            elif has_exited:
                return None
            else:
                time.sleep(POLL_SECONDS)
            if time.monotonic() > deadline:
                return f"it took over {BUILD_SECONDS:g} s"
            if shutil.disk_usage(home).free < reserve:
                return f"it took over {DISK_SHARE:.0%} of the room on the disk"
        return "the server stopped"


def build_log(tenant: Tenant, directory: Path) -> Path | None:
    """None unless the tenant's interpreter is one that was built here."""
    python = Path(tenant.python or "")
    return python.parents[2] / STDOUT if python.is_relative_to(directory.resolve() / FOLDER) else None


def read_build_log(study: Study, directory: Path, offset: int) -> Logs:
    if (path := build_log(study.tenant, directory)) is None:
        raise NoSuchFile(f"Tenant {study.tenant.name!r} has no build: it was not submitted with a requirements.txt")
    goes_on = study.awaits_environment and study.state is TenantState.ACTIVE
    return Logs(read_log(path, offset), NOTHING, goes_on)


def _find_uv() -> str:
    with suppress(ImportError, FileNotFoundError):
        import uv

        return str(uv.find_uv_bin())
    if (found := shutil.which("uv")) is None:
        raise ModuleNotFoundError("accept_code needs uv: pip install '.[web]'", name="uv")
    return found


def _move_new(source: Path, target: Path) -> None:
    for path in source.iterdir():
        twin = target / path.name
        if not os.path.lexists(twin):
            path.rename(twin)
        elif all(one.is_dir() and not one.is_symlink() for one in (path, twin)):
            _move_new(path, twin)


def _complaint(log: Path) -> str:
    """uv's own account begins with what failed, and for a package's build it ends with why."""
    text = read_log(log, -20_000).text
    start = _ERROR_START.search(text)
    words = " ".join(text[start.end() if start else 0 :].partition("hint:")[0].split()) or "uv failed without a word"
    half = MAX_REASON_LENGTH // 2
    return words if len(words) <= MAX_REASON_LENGTH else f"{words[:half]} ... {words[-half:]}"
