"""A table as text. Every format becomes one, so every format is read alike."""

import re
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

MAX_CELLS = 50_000_000
# The apostrophe that keeps a spreadsheet from taking text for a formula.
_FORMULA_GUARD = re.compile(r"(?<![^;\n])'(?=['\"\s]*[-+=@])")


@dataclass
class Sheet:
    origin: str  # for messages
    study: str  # whose results these are if no column says so
    cells: pd.DataFrame  # text, indexed by line or row
    unit: str = "row"

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, origin: str, study: str) -> "Sheet":
        if isinstance(frame.columns, pd.MultiIndex):
            frame = frame.set_axis([joined_header(*levels) for levels in frame.columns], axis="columns")
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        columns = [column.astype(str).where(column.notna(), "").map(cleaned).tolist() for _, column in frame.items()]
        headers = [cleaned(str(header)) for header in frame.columns]
        rows = list(zip(*columns, strict=True))
        return cls(origin, study, pd.DataFrame(rows, range(1, len(rows) + 1), headers, dtype=object))

    def read(self, column: pd.Series, parse: Callable[[str], Any]) -> pd.Series:
        """The values of some of a column's cells. Each distinct text is parsed once."""
        values = {}
        for position, text in column.drop_duplicates().items():
            try:
                values[text] = parse(text)
            except ValueError as rule:
                place = f"{self.origin}, {self.unit} {position}, column {column.name!r}"
                raise ValueError(f"{place}: {reprlib.repr(text)} is not valid: {rule}") from None
        return pd.Series([values[text] for text in column.tolist()], column.index, dtype=object)


def check_cells(origin: object, count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{origin}: it has more than {MAX_CELLS:,} cells, which is the limit")


def joined_header(*levels: object) -> str:
    return "_".join(filter(None, map(str, levels)))


def cleaned(text: str) -> str:
    text = text.strip().strip("\u200b")
    return _FORMULA_GUARD.sub("", text) if "'" in text else text
