"""CSV in which no cell is a formula."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from mmt_scheduler.text_files import printable

# Where a spreadsheet would see a formula: at the start of a cell, or of what its own separator makes a cell.
_FORMULA_START = re.compile(r"(^|[;\n])(?=['\"\s]*[-+=@])")


def write_csv(headers: Sequence[str], rows: Iterable[Mapping[str, Any]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headers))
    writer.writerows([_cell(row.get(header)) for header in headers] for row in rows)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    return _FORMULA_START.sub(r"\1'", printable(value))
