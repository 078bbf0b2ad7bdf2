"""The tenants of a submitted file. The sandbox shows what their paths name, so none may leave the folder."""

import os
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_number, refusal, require
from mmt_scheduler.launch.functions import folder_of
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.tenant_file import TenantFile
from mmt_scheduler.runtime.tenant_tables import in_lower_case, path_from
from mmt_scheduler.text_files import check_size
from mmt_scheduler.web import validation
from mmt_scheduler.web.requests import MAX_TENANTS, NewTenant
from mmt_scheduler.web.scope import SHARE_KEYS

MAX_FILE_BYTES = 1_000_000
MAX_FINISH_SECONDS = 600  # No limit ends a run in that time.
_KEYS = {*NewTenant.model_fields, "own_workers", "command", "cwd", "env", "report_pattern", "warm", "finish_seconds"}


def submitted_tenants(file: Path, python: Path | None = None, *, may_claim_shares: bool) -> list[Tenant]:
    """`python` is that of the folder's environment."""
    check_size(file, file.stat().st_size if file.is_file() else 0, MAX_FILE_BYTES)
    content, folder = TenantFile(file), file.parent.resolve()

    def confined(table: dict[str, Any]) -> Tenant:
        table = in_lower_case(table)
        _check_keys(table, may_claim_shares)
        for key in table.keys() & {"entry_point", "cwd"}:
            is_within = Path(os.path.realpath(path_from(key, table[key], folder))).is_relative_to(folder)
            is_relative = not table[key].startswith(("/", "~"))
            require(is_within and is_relative, key, table[key], "it must be a relative path within the folder")
        if table.get("own_workers") is not True:
            table = {"cwd": ".", **table, **_surroundings(table.get("env", {}), python)}
        tenant = content.tenant(table)
        validation.check_name(tenant.name)
        check_number("finish_seconds", tenant.finish_seconds, at_most=MAX_FINISH_SECONDS)
        if (function := tenant.program.function_name) is not None:
            is_own = folder_of(function.partition(":")[0], [str(tenant.cwd)]) is not None
            require(is_own, "entry_point", function, "the folder that the tenant starts in has no such module")
        return tenant

    if not 0 < len(content.tables) <= MAX_TENANTS:
        raise ValueError(f"{file}: it has {len(content.tables)} [[tenant]] tables, and may have 1 to {MAX_TENANTS}")
    validation.check_sizes(content.read(lambda table: in_lower_case(table).get("config_space")))
    return content.read(confined)


def _check_keys(table: dict[str, Any], may_claim_shares: bool) -> None:
    for key in table.keys() - _KEYS:
        advice = "; the server makes an interpreter for a requirements.txt" if key == "python" else ""
        raise refusal(key, table[key], f"a submitted tenant cannot set it{advice}")
    for key in () if may_claim_shares else table.keys() & SHARE_KEYS:
        raise refusal(key, table[key], "only the operator sets a tenant's share")
    validation.check_methods(*(table.get(key, getattr(Tenant, key)) for key in ("searcher", "rule")))


def _surroundings(env: Any, python: Path | None) -> dict[str, Any]:
    """As in an activated environment, so that a command finds the programs that it installed."""
    if python is None or not isinstance(env, dict):
        return {}
    path = f"{python.parent}{os.pathsep}{env.get('PATH', os.environ.get('PATH', os.defpath))}"
    return {"python": str(python), "env": env | {"PATH": path, "VIRTUAL_ENV": str(python.parents[1])}}
