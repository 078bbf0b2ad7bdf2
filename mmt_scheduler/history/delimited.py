"""CSV and its relatives, as spreadsheets and people save them."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import pandas as pd

from mmt_scheduler.history.sheet import Sheet, check_cells, cleaned, joined_header

SEPARATORS = ",;\t|"
HEADER_WITHIN = 50  # rows
MAX_COLUMNS = 5_000
_TOTALS = ("total", "grand total")  # how a spreadsheet's last row may begin
_HEAD = 1_000_000  # characters in which to look for the header


def read_delimited(text: str, origin: str, study: str, is_known: Callable[[str], bool]) -> Sheet:
    separator, header_line, header = _find_header(text, origin, is_known)
    width = len(header)
    if width > MAX_COLUMNS:
        raise ValueError(f"{origin}: it has {width} columns, and the limit is {MAX_COLUMNS}")
    rows = {}
    for line, cells in _rows(text, separator, origin):
        is_remark = width > 2 and not any(cells[1:])
        if line <= header_line or cells == header or is_remark:
            continue
        if len(cells) < width or any(cells[width:]):
            hint = f"; a value that holds {separator!r} needs quotes" if len(cells) > width else ""
            if hint or any(header[len(cells) :]):
                raise ValueError(f"{origin}, line {line}: it has {len(cells)} cells, and the header {width}{hint}")
        rows[line] = cells[:width] + [""] * (width - len(cells))
        check_cells(origin, len(rows) * width)
    if rows and [line for line, cells in rows.items() if cells[0].casefold() in _TOTALS] == [max(rows)]:
        del rows[max(rows)]
    if "number" in header and "params" in header and rows and not rows[min(rows)][header.index("number")]:
        header = list(map(joined_header, header, rows.pop(min(rows))))  # Optuna's multi_index=True takes two rows
    return Sheet(origin, study, pd.DataFrame(list(rows.values()), list(rows), header, dtype=object), unit="line")


def _find_header(text: str, origin: str, is_known: Callable[[str], bool]) -> tuple[str, int, list[str]]:
    """The separator and the row that together give the most known names, or failing that the most words."""
    candidates = []
    for separator in SEPARATORS:
        with suppress(ValueError):  # quotes make no sense under the wrong separator
            for line, cells in islice(_rows(text[:_HEAD], separator, origin), HEADER_WITHIN):
                names = set(cells[:MAX_COLUMNS])
                words = sum(name[:1].isalpha() for name in names)
                candidates.append(((sum(map(is_known, names)), words, -line), (separator, line, cells)))
    if not candidates:
        raise ValueError(f"{origin}: it holds no table")
    return max(candidates)[1]


def _rows(text: str, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cleaned(cell) for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{origin}, line {line}: {error}; is a quote left open?") from None
