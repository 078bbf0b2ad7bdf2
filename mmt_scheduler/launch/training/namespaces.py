"""Giving a run that was forked inside a sandbox its own folders, which its template cannot see."""

from __future__ import annotations

import ctypes
import os
import socket
from collections.abc import Sequence
from pathlib import Path

from mmt_scheduler.launch import channel

_NEW_USERS, _NEW_MOUNTS = 0x10000000, 0x20000
_OPEN_TREE, _MOVE_MOUNT = 428, 429  # the same on every architecture, since Linux 5.2
_HERE, _CLONE, _RECURSIVE, _FROM_DESCRIPTOR = -100, 1, 0x8000, 4
_CAPABILITIES_VERSION = 0x20080522

_libc = ctypes.CDLL(None, use_errno=True)


def main(descriptor: str, *folders: str) -> None:
    """Outside the sandbox: send a detached mount of each folder."""
    _unshare()
    with socket.socket(fileno=int(descriptor)) as end:
        channel.send(end, {}, [_detach(folder) for folder in folders])


def attach(mounts: Sequence[int], places: Sequence[str], covered: Sequence[str]) -> None:
    """Inside: put the mounts in their places, and bring back the paths that one of them covers."""
    cwd = Path.cwd()
    _unshare()
    uncovered = [(_detach(path), path, Path(path).is_dir()) for path in covered]
    for mount, place in zip(mounts, places):
        _move(mount, place)
    for mount, path, is_folder in uncovered:
        (Path(path) if is_folder else Path(path).parent).mkdir(parents=True, exist_ok=True)
        if not is_folder:
            Path(path).touch()
        _move(mount, path)
    _checked(_libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", 0, None))
    os.chdir(cwd)
    _checked(_libc.capset((ctypes.c_uint32 * 2)(_CAPABILITIES_VERSION, 0), (ctypes.c_uint32 * 6)()))


def _unshare() -> None:
    user, group = os.getuid(), os.getgid()
    _checked(_libc.unshare(_NEW_USERS | _NEW_MOUNTS))
    for name, text in (("setgroups", "deny"), ("uid_map", f"{user} {user} 1"), ("gid_map", f"{group} {group} 1")):
        Path("/proc/self", name).write_text(text)


def _detach(path: str) -> int:
    return _checked(_libc.syscall(_OPEN_TREE, _HERE, os.fsencode(path), _CLONE | _RECURSIVE))


def _move(mount: int, place: str) -> None:
    _checked(_libc.syscall(_MOVE_MOUNT, mount, b"", _HERE, os.fsencode(place), _FROM_DESCRIPTOR))
    os.close(mount)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
