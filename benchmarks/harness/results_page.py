"""Writes measured figures into docs/benchmarks.md, so that none is typed by hand.

A table stands between `<!-- NAME -->` and the next blank line. A command owns a whole table, or the rows of a shared
one whose last cell names it.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from benchmarks.harness.tables import Table

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"


def publish_table(name: str, table: Table, page: Path = PAGE) -> None:
    before, _, after = _split(page, name)
    page.write_text(before + "".join(table.lines()) + after, "utf-8")


def publish_rows(name: str, command: str, figures: Mapping[str, str], page: Path = PAGE) -> None:
    """Replace a command's rows in a shared table with `figures`, which map what was measured to the result."""
    before, lines, after = _split(page, name)
    own = [line.endswith(f"| `{command}` |\n") for line in lines]
    place = own.index(True) if any(own) else len(lines)
    lines = [line for line, is_own in zip(lines, own, strict=True) if not is_own]
    lines[place:place] = [f"| {measure} | {result} | `{command}` |\n" for measure, result in figures.items()]
    page.write_text(before + "".join(lines) + after, "utf-8")


def _split(page: Path, name: str) -> tuple[str, list[str], str]:
    text = page.read_text("utf-8")
    match = re.search(rf"^<!-- {re.escape(name)} -->\n((?:\|.*\n)*)", text, re.MULTILINE)
    if match is None:
        raise ValueError(f"name={name!r} must mark a table in {page}, with the line <!-- {name} -->")
    return text[: match.start(1)], match[1].splitlines(keepends=True), text[match.end(1) :]
