"""The `[[tenant]]` tables of a file, and refusals that say where in it."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mmt_scheduler.checks import nearest_hint, require
from mmt_scheduler.pool.commands import MAX_TENANTS
from mmt_scheduler.pool.description import KEYS as TENANT_KEYS
from mmt_scheduler.pool.description import tenant_from
from mmt_scheduler.pool.tenant import Tenant
from mmt_scheduler.runtime.pool_settings import PoolSettings
from mmt_scheduler.runtime.tenant_tables import in_its_folder, lower_keys, normalised
from mmt_scheduler.runtime.toml_file import Place, TomlFile

# Our checks begin their messages with the argument: weight=0, config_space.lr.uniform=[1], or config_space['lr']=...
NAMED_ARGUMENT = re.compile(r"(?:the kind of )?([^\s=]+)=")

T = TypeVar("T")


class TenantFile:
    def __init__(self, path: Path) -> None:
        self._file = TomlFile(path)
        self._base = path.absolute().parent
        with self._placed(()):
            self._content = lower_keys(self._file.content)
        self.tables = self._content.get("tenant", [])
        if not (isinstance(self.tables, list) and all(isinstance(table, dict) for table in self.tables)):
            raise self._file.error(["tenant"], "each tenant begins with [[tenant]], in double brackets")

    def read(self, convert: Callable[[dict[str, Any]], T]) -> list[T]:
        """Each table in turn, once its keys are known to be a tenant's."""
        if len(self.tables) > MAX_TENANTS:
            raise self._file.error((), f"it has {len(self.tables)} tenants, and a pool holds at most {MAX_TENANTS}")
        converted: dict[str, T] = {}
        for position, table in enumerate(self.tables):
            name = next((value for key, value in table.items() if key.lower() == "name"), None)
            context = (
                f"in tenant {name!r:.120}: " if isinstance(name, str) else f"in [[tenant]] number {position + 1}: "
            )
            self._check_keys(table, TENANT_KEYS, ["tenant", position], context)
            with self._placed(["tenant", position], context):
                require(repr(name) not in converted, "name", name, "an earlier tenant has that name")
                converted[repr(name)] = convert(table)
        return list(converted.values())

    def tenant(self, table: dict[str, Any]) -> Tenant:
        """With paths from the file's folder."""
        tenant = tenant_from(in_its_folder(normalised(table, self._base), self._base))
        if not tenant.program.is_given and not tenant.own_workers:
            raise ValueError('entry_point, the path of its script or "module:function", is missing; or command')
        if tenant.cwd is not None:
            require(Path(tenant.cwd).is_dir(), "cwd", str(tenant.cwd), "it must be an existing folder")
        return tenant

    def _check_keys(self, table: dict[str, Any], valid: Collection[str], place: Place, context: str) -> None:
        for key in table:
            if key.lower() in valid:
                continue
            if place and key.lower() in PoolSettings.model_fields:
                hint = "; it is the pool's, so it goes at the top of the file, before the first table"
            elif key.lower() in TENANT_KEYS:
                hint = "; it is a tenant's, so it goes under [[tenant]]"
            else:
                hint = nearest_hint(key, valid) or f"; the keys are {', '.join(valid)}"
            raise self._file.error([*place, key], f"{context}there is no key {key[:100]!r}{hint}")

    @contextmanager
    def _placed(self, place: Place, context: str = "") -> Iterator[None]:
        """Give a refusal from a lower layer its place in the file."""
        try:
            yield
        except ValueError as error:
            message = re.sub(r"^Tenant .*?: (?=[^\s=]+=|the kind of)", "", str(error)) if context else str(error)
            named = NAMED_ARGUMENT.match(message)
            keys = re.findall(r"[\w-]+", named[1]) if named else []
            raise self._file.error([*place, *keys], context + message) from None
