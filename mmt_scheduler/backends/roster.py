"""Each tenant's script."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.pool.tenant import Tenant

Script = str | os.PathLike[str]
EntryPoint = Script | Mapping[str, Script | Tenant]


class Roster:
    def __init__(self, entry_point: EntryPoint, tenant_attr: str) -> None:
        self._tenant_attr = tenant_attr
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

    @property
    def path(self) -> Path:
        """The script, or a stand-in if there are several: the Tuner names the experiment after it."""
        return self.entry_point if isinstance(self.entry_point, Path) else Path("pool")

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


def _existing_script(name: str, script: Script | Tenant | None) -> Path:
    path = script.entry_point if isinstance(script, Tenant) else script
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    require(isinstance(text, str) and Path(text).is_file(), name, text, "it must be the path of an existing script")
    return Path(str(text)).absolute()
