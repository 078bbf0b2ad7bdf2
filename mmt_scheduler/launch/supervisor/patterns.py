"""Turning the lines that match a `report_pattern` into reports.

It is a process of its own for each run, since a regular expression can take for ever and cannot be interrupted.
"""

from __future__ import annotations

import os
import re
import select
import sys
from contextlib import suppress
from typing import Any

from mmt_scheduler.launch.reports import TAG, Report, as_line

MAX_LINE_BYTES = 10_000
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_LINE_END = re.compile(rb"[\r\n]")


class Matcher:
    def __init__(self, pattern: str, resource_attr: str | None) -> None:
        self._pattern, self._resource_attr = re.compile(pattern), resource_attr
        self._resource: Report = {}

    def report_of(self, line: bytes) -> Report | None:
        """The resource is remembered, for programs that print it on a line of its own."""
        text = _COLOURS.sub("", line[:MAX_LINE_BYTES].decode(errors="replace"))
        match = None if TAG in line else self._pattern.search(text)
        values = {key: _value(text) for key, text in match.groupdict().items() if text is not None} if match else {}
        if self._resource_attr in values:
            self._resource = {self._resource_attr: values.pop(self._resource_attr)}
        return {**self._resource, **values} if values else None


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def main(pattern: str, resource_attr: str, stdout: str, stderr: str) -> None:
    """Relays the two descriptors to its own streams, and adds the reports to its output."""
    matcher = Matcher(pattern, resource_attr or None)
    relays = {int(stdout): sys.stdout.buffer, int(stderr): sys.stderr.buffer}
    unfinished = dict.fromkeys(relays, b"")
    while relays:
        for source in select.select(list(relays), [], [])[0]:
            data = _read(source)
            *lines, rest = _LINE_END.split(unfinished[source] + (data or b"\n"))
            unfinished[source] = rest[:MAX_LINE_BYTES]
            relays[source].write(data)
            relays[source].flush()
            sys.stdout.buffer.writelines(map(as_line, filter(None, map(matcher.report_of, lines))))
            sys.stdout.buffer.flush()
            if not data:
                del relays[source]


def _read(descriptor: int) -> bytes:
    try:
        return os.read(descriptor, 1 << 16)
    except OSError:  # That is how a terminal says that it has been closed.
        return b""
