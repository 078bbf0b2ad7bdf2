"""What a journal can rely on from the disk that it lies on."""

from pathlib import Path
from typing import NamedTuple

import psutil

# SQLite's write-ahead log needs memory that all its readers share, which these do not give across machines.
_NETWORKED = ("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "afs", "9p", "panfs", "wekafs", "fuse")
_WITHOUT_LOCKS = {
    "nolock",
    "nolocks",
    "local_lock=all",
    "local_lock=flock",
    "local_lock=posix",
    "localflock",
    "noflock",
}


class Mount(NamedTuple):
    kind: str = ""
    options: tuple[str, ...] = ()

    @property
    def is_networked(self) -> bool:
        return self.kind.startswith(_NETWORKED)

    @property
    def option_against_locks(self) -> str | None:
        return next((option for option in self.options if self.is_networked and option in _WITHOUT_LOCKS), None)


def mount_of(directory: Path) -> Mount:
    real = directory.resolve()
    above = [one for one in psutil.disk_partitions(all=True) if real.is_relative_to(one.mountpoint)]
    nearest = max(reversed(above), key=lambda one: len(one.mountpoint), default=None)
    return Mount() if nearest is None else Mount(nearest.fstype, tuple(nearest.opts.split(",")))
