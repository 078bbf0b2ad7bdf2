"""A TOML file that someone typed, and errors that say where in it and why."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmt_scheduler.text_files import MEGABYTE, decode, read_bytes

MAX_BYTES = 16 * MEGABYTE
MAX_DEPTH = 16
BACKSLASH_ADVICE = "write paths with forward slashes; in double quotes a backslash starts an escape"

Place = Sequence[str | int]  # keys, and positions in arrays, from the top of the file

# What a line that does not parse may look like, and what to tell its author. The first match counts.
_CAUSES = (
    (
        r"^[^#]*[\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb]",
        "it has a word processor's curly quotes; type straight ones",
    ),
    (r"^[^#]*[\u2013\u2014\u2212]", "it has a typographic dash; type a plain minus"),
    (r"^[^#]*[\u00a0\u200b\u202f\u3000]", "it has a non-breaking or invisible space; type a plain one"),
    (r"^[^#]*\\", BACKSLASH_ADVICE),
    (r"^\s*\[\[?\s*tenant\s*\]", "each tenant begins with [[tenant]], in double brackets"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "true and false are written in lower case"),
    (r"=\s*-?\d+,\d", "numbers have a decimal point and no commas"),
    (r"=\s*[A-Za-z/.~][^\"']*$", "text needs quotes"),
    (r"^\s*\w+\s*:", "a key is followed by =, not by a colon"),
)


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(read_bytes(path, MAX_BYTES), path)
        self._lines = text.split("\n")
        try:
            self.content: dict[str, Any] = tomllib.loads(text)
            _check_depth(self.content, MAX_DEPTH)
        except RecursionError:
            raise ValueError(f"{path}: tables and lists may be nested at most {MAX_DEPTH} deep") from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None

    def error(self, place: Place, message: str) -> ValueError:
        line = self._line_of(place)
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def _syntax_error(self, message: str) -> ValueError:
        position = re.search(r" \(at line (\d+), column \d+\)", message)
        number = int(position[1]) if position else len(self._lines)
        line = self._lines[number - 1]
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, line[:1000], re.ASCII)), None)
        complaint = message.partition(" (at ")[0] + (f": {cause}" if cause else "")
        return ValueError(f"{self.path}, line {number}: {line.strip()[:80]!r} is not valid TOML. {complaint}")

    def _line_of(self, place: Place) -> int | None:
        """tomllib keeps no positions, so look for each key in turn, from the line of the one before it."""
        found, previous = None, ""
        for part in place:
            if isinstance(part, int):
                pattern, skipped = rf"^\s*\[\[\s*{previous}\s*\]\]", part
            else:
                previous = re.escape(part)
                pattern, skipped = rf"^([^#]*[\[{{,.])?\s*[\"']?{previous}[\"']?\s*[=.\]]", 0
            matches = re.compile(pattern, re.IGNORECASE).match
            hits = [i for i in range(found or 0, len(self._lines)) if matches(self._lines[i][:1000])]
            if len(hits) <= skipped:
                break
            found = hits[skipped]
        return None if found is None else found + 1


def _check_depth(value: Any, allowed: int) -> None:
    if isinstance(value, dict | list):
        if allowed == 0:
            raise RecursionError
        for inner in value.values() if isinstance(value, dict) else value:
            _check_depth(inner, allowed - 1)
