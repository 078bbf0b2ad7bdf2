"""The server's frozen copies of submitted folders, and the tenants that run from them."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.checks import require
from mmt_scheduler.pool import events
from mmt_scheduler.pool.events import TenantState
from mmt_scheduler.pool.pool import Pool
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_file import SUBMITTED_CODE, PoolFile
from mmt_scheduler.web import archive
from mmt_scheduler.web.submissions import MAX_ENTRIES, environments, requirements
from mmt_scheduler.web.submissions.environments import Environments, build_log
from mmt_scheduler.web.submissions.tenants import submitted_tenants

_OPERATOR = "_operator"  # No member's name begins so.
_BUILDS_ENVIRONMENTS = ("local", "slurm")  # Their workers see the pool's directory.


def is_submitted(tenant: Tenant, directory: Path) -> bool:
    return _code_of(tenant, directory.resolve()) is not None


def _code_of(tenant: Tenant, directory: Path) -> Path | None:
    cwd = Path(tenant.cwd or "")
    return next((path for path in (cwd, *cwd.parents) if path.parent.parent == directory / SUBMITTED_CODE), None)


class Submission(NamedTuple):
    tenants: list[Tenant]
    notes: list[str]


class CodeStore:
    """A folder is named by its content. Between a member's uploads, what is `unused` can be removed."""

    def __init__(self, pool: PoolFile, backend: object) -> None:
        self._directory, self._kind = pool.directory.resolve(), pool.backend_kind
        self.limits = archive.Limits(int(pool.settings.upload_limit), MAX_ENTRIES)
        self._environments = Environments(self._directory, backend)
        self._builds: dict[Path, Future[str | None]] = {}  # by interpreter

    def receive(self, member: str | None, file_name: str, chunks: Iterable[bytes]) -> Submission:
        """Slow, and needs no lock."""
        require("/" not in file_name, "file", file_name, "it must be at the top of the folder")
        if shutil.disk_usage(self._directory).free < 2 * self.limits.size:
            raise OSError("The pool's disk has no room for an upload")
        home = self._directory / SUBMITTED_CODE / (member or _OPERATOR)
        home.mkdir(parents=True, exist_ok=True)
        code = Path(tempfile.mkdtemp(prefix="upload-", dir=home))
        hashes = archive.unpack(chunks, code, self.limits)
        require(file_name in hashes, "file", file_name, "the archive has no such file at its top")
        frozen = home / hashlib.sha256(ascii(sorted(hashes.items())).encode()).hexdigest()[:20]
        if not frozen.exists():
            code.rename(frozen)
        try:
            return self._read(member, frozen / file_name, hashes)
        except ValueError as error:
            raise ValueError(str(error).replace(f"{frozen}/", "")) from None

    def note_environments(self, pool: Pool, tenants: Iterable[Tenant]) -> None:
        """Make those wait whose environment is not built yet."""
        for tenant in tenants:
            is_ready = tenant.python is None or self._environments.is_ready(Path(tenant.python))
            if pool.state.studies[tenant.name].awaits_environment == is_ready:
                pool.record(events.EnvironmentChanged(tenant.name, is_ready))

    def follow_builds(self, pool: Pool) -> None:
        """Start those that tenants wait for, and release or fail the tenants of those that have ended."""
        ended = {python: build.result() for python, build in self._builds.items() if build.done()}
        for study in pool.state.studies.values():
            if not study.awaits_environment or study.state is not TenantState.ACTIVE:
                continue
            python, code = Path(study.tenant.python or ""), _code_of(study.tenant, self._directory)
            if code is None or build_log(study.tenant, self._directory) is None or self._environments.is_ready(python):
                pool.record(events.EnvironmentChanged(study.tenant.name, True))
            elif python in ended:
                pool.halt(study, f"its environment could not be built: {ended[python]}")
            elif python not in self._builds:
                self._builds[python] = self._environments.build(python, code)
        for python in ended:
            del self._builds[python]

    def unused(self, member: str | None, state: PoolState) -> list[Path]:
        """What a refused or broken upload has left, and what mended tenants no longer use."""
        tenants = [study.tenant for study in state.studies.values() if study.tenant.cwd is not None]
        pythons = [*(Path(tenant.python) for tenant in tenants if tenant.python is not None), *list(self._builds)]
        used = {_code_of(tenant, self._directory) for tenant in tenants}
        used |= {folder for python in pythons for folder in python.parents}
        homes = [self._directory / kind / (member or _OPERATOR) for kind in (SUBMITTED_CODE, environments.FOLDER)]
        return [path for home in homes for path in home.glob("*") if path not in used and path.name != "cache"]

    @staticmethod
    def remove(folders: Iterable[Path]) -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                folder.parent.rmdir()

    def close(self) -> None:
        self._environments.close()

    def _read(self, member: str | None, file: Path, hashes: dict[str, str]) -> Submission:
        python, notes = None, []
        if requirements.FILE_NAME in hashes and self._kind in _BUILDS_ENVIRONMENTS:
            python = self._environments.interpreter(member or _OPERATOR, file.parent, hashes)
        elif requirements.FILE_NAME in hashes and self._kind == "ray":
            notes += ["This pool runs on Ray, where requirements.txt is not installed."]
        tenants = submitted_tenants(file, python, may_claim_shares=member is None)
        if python is not None:
            self._environments.create(python)
        return Submission(tenants, notes)
