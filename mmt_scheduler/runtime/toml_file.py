"""A TOML file that someone typed, and errors that say where in it and why."""

import re
import tomllib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from mmt_scheduler.text_files import MEGABYTE, decode, read_bytes

MAX_BYTES = 16 * MEGABYTE
MAX_DEPTH = 16
MAX_LIST_LENGTH = 100_000
MAX_VALUES = MAX_LINES = 3_000_000  # more than MAX_BYTES of ordinary tenants have
BACKSLASH_ADVICE = "write paths with forward slashes; in double quotes a backslash starts an escape"

Place = Sequence[str | int]  # keys, and positions in arrays, from the top of the file

_TOO_DEEP = f"tables, lists and dotted keys may be nested at most {MAX_DEPTH} deep"
_LONGEST_READ = 1000  # characters of a line that are searched for a key or a mistake
# A string's closing quotes are optional, so that no text is scanned twice.
_STRING = r"""(?:"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?)"""
_LONG_STRING = r"""(?:"{3}(?:[^"\\]++|\\(?s:.)|"(?!""))*+"{0,5}|'{3}(?:[^']++|'(?!''))*+'{0,5})"""
_KEY_PART = rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+)"  # one alone may be a number's decimals
_TOKEN = re.compile(
    rf"[][{{}},=]|#.*|{_LONG_STRING}|{_STRING}|(?P<too_deep>{_KEY_PART}{{{MAX_DEPTH}}})|{_KEY_PART}{{2,}}"
)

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


class LimitError(ValueError):
    def __init__(self, rule: str, line: int | None = None) -> None:
        super().__init__(rule)
        self.line = line


def parse(text: str) -> dict[str, Any]:
    """`tomllib.loads`, within limits."""
    _check_shape(text)
    content = tomllib.loads(text)
    _check_depth(content, MAX_DEPTH)
    return content


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(read_bytes(path, MAX_BYTES), path)
        self._lines = text.split("\n")
        try:
            self.content = parse(text)
        except LimitError as error:
            raise self._error_at(error.line, str(error)) from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None

    def error(self, place: Place, message: str) -> ValueError:
        return self._error_at(self._line_of(place), message)

    def _error_at(self, line: int | None, message: str) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def _syntax_error(self, message: str) -> ValueError:
        position = re.search(r" \(at line (\d+), column \d+\)", message)
        number = int(position[1]) if position else len(self._lines)
        line = self._lines[number - 1][:_LONGEST_READ]
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, line, re.ASCII)), None)
        complaint = message.partition(" (at ")[0] + (f": {cause}" if cause else "")
        return ValueError(f"{self.path}, line {number}: {line.strip()[:80]!r} is not valid TOML. {complaint}")

    def _line_of(self, place: Place) -> int | None:
        """tomllib keeps no positions, so look for each key in turn, from the line of the one before it."""
        found, previous = None, ""
        for part in place:
            if isinstance(part, int):
                pattern, skipped = rf"^\s*\[\[\s*{previous}\s*\]\]", part
            else:
                previous = re.escape(part[:_LONGEST_READ])
                pattern, skipped = rf"^([^#]*[\[{{,.])?\s*[\"']?{previous}[\"']?\s*[=.\]]", 0
            matches = re.compile(pattern, re.IGNORECASE).match
            hits = (i for i in range(found or 0, len(self._lines)) if matches(self._lines[i][:_LONGEST_READ]))
            if (hit := next(islice(hits, skipped, None), None)) is None:
                break
            found = hit
        return None if found is None else found + 1


def _check_shape(text: str) -> None:
    """Before parsing, which takes seconds for a million values, and time and memory by the square of a key's dots."""
    if text.count("\n") > MAX_LINES:
        raise LimitError(f"it may have at most {MAX_LINES:,} lines")
    values = 0
    commas: list[int] = []  # so far, in each open bracket
    for token in _TOKEN.finditer(text):
        sign, rule = text[token.start()], None
        if sign == "," and commas:
            commas[-1] += 1
            if commas[-1] > MAX_LIST_LENGTH:
                rule = f"a list or an inline table may have at most {MAX_LIST_LENGTH:,} entries"
        elif sign in "[{":
            commas.append(0)
        elif sign in "]}":
            if not commas:
                return  # the parser will get no further
            commas.pop()
        elif sign == ".":
            values += token[0].count(".")  # each makes a table
        values += sign in ",[{" or (sign == "=" and not commas)
        if token["too_deep"] or len(commas) > MAX_DEPTH:
            rule = _TOO_DEEP
        elif values > MAX_VALUES:
            rule = f"it may have at most {MAX_VALUES:,} values"
        if rule is not None:
            raise LimitError(rule, text.count("\n", 0, token.start()) + 1)


def _check_depth(value: Any, allowed: int) -> None:
    if isinstance(value, dict | list):
        if allowed == 0:
            raise LimitError(_TOO_DEEP)
        for inner in value.values() if isinstance(value, dict) else value:
            _check_depth(inner, allowed - 1)
