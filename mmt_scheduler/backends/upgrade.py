"""Bringing a backend up to date that the first release pickled."""

from typing import Any

from mmt_scheduler.launch.plan import LOG_BYTES
from mmt_scheduler.old_pickles import keep_only_fields
from mmt_scheduler.pool.tenant import Tenant


def is_old(state: dict[str, Any]) -> bool:
    return "_roster" in state


def upgraded_programs(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a `ProgramBackend`."""
    roster = state.pop("_roster")
    listed = roster.entry_point.values() if isinstance(roster.entry_point, dict) else ()
    for tenant in (*listed, *roster.met.values()):
        if isinstance(tenant, Tenant):
            keep_only_fields(tenant)
    return state | {"_entry_point": roster.entry_point, "_checked": roster.met, "_programs": {}}


def upgraded_folders(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a `FolderBackend`."""
    limits = {"log_limit": LOG_BYTES, "checkpoint_limit": None}
    return upgraded_programs(state) | limits | {"_outcomes": {}, "_busy_since": {}, "_stopped_logs": {}}
