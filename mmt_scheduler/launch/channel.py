"""Messages between a supervisor and a template, with open files and the sender's process id."""

from __future__ import annotations

import json
import socket
import struct
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

MAX_BYTES = 1 << 16
MAX_DESCRIPTORS = 16


class Received(NamedTuple):
    message: dict[str, Any]  # empty once the other end is closed
    descriptors: list[int]
    pid: int  # as the receiver knows the sender, which may be in another namespace


def pair() -> tuple[socket.socket, socket.socket]:
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    return ours, theirs


def send(end: socket.socket, message: dict[str, Any], descriptors: Sequence[int] = ()) -> None:
    rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", descriptors))] if descriptors else []
    end.sendmsg([json.dumps(message).encode()], rights, socket.MSG_NOSIGNAL)


def receive(end: socket.socket) -> Received:
    try:
        data, extras, _, _ = end.recvmsg(MAX_BYTES, socket.CMSG_SPACE(4 * MAX_DESCRIPTORS) + socket.CMSG_SPACE(12))
    except ConnectionError:
        data, extras = b"", []
    parts = {kind: content for _, kind, content in extras}
    pid = struct.unpack("3i", parts.get(socket.SCM_CREDENTIALS, bytes(12)))[0]
    return Received(json.loads(data or "{}"), list(array("i", parts.get(socket.SCM_RIGHTS, b""))), pid)
