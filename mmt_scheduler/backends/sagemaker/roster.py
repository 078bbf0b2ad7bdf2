"""Each tenant's script and job options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmt_scheduler.backends.sagemaker.options import JobOptions
from mmt_scheduler.backends.script_backend import EntryPoint, Script
from mmt_scheduler.checks import refusal, require
from mmt_scheduler.pool.tenant import Tenant


class Roster:
    def __init__(self, entry_point: EntryPoint, tenant_attr: str, defaults: JobOptions) -> None:
        self._tenant_attr, self._defaults = tenant_attr, defaults
        self.met: dict[str, Tenant] = {}  # Those we were asked about, for when entry_point holds no Tenant.
        self.set_entry_point(entry_point)

    def set_entry_point(self, entry_point: EntryPoint) -> None:
        self.entry_point: Path | Mapping[str, Script | Tenant]
        if isinstance(entry_point, Mapping):
            for name, script in entry_point.items():
                _existing_script(f"entry_point[{name!r}]", script)
            self.entry_point = entry_point
        else:
            self.entry_point = _existing_script("entry_point", entry_point)

    def tenant(self, name: Any) -> Tenant | None:
        listed = None if isinstance(self.entry_point, Path) else self.entry_point.get(name)
        return listed if isinstance(listed, Tenant) else self.met.get(name)

    def script(self, name: Any, tenant: Tenant | None) -> Path:
        if isinstance(self.entry_point, Path):
            return self.entry_point
        listed = self.entry_point.get(name)
        script = tenant if listed is None or isinstance(listed, Tenant) else listed
        if script is None:
            rule = f"entry_point has no script for it, only for {list(self.entry_point)}"
            raise refusal(self._tenant_attr, name, rule)
        return _existing_script(f"entry_point[{name!r}]", script)

    def options(self, tenant: Tenant | None) -> JobOptions:
        changes = None if tenant is None else tenant.backend_options
        options = self._defaults.overlaid(changes, "backend_options") if changes else self._defaults
        options.check_complete()
        return options


def _existing_script(name: str, script: Script | Tenant | None) -> Path:
    path = script.entry_point if isinstance(script, Tenant) else script
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    require(isinstance(text, str) and Path(text).is_file(), name, text, "it must be the path of an existing script")
    return Path(str(text)).absolute()
