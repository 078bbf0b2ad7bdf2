"""The value that a cell's text stands for. Errors here are rules; the sheet adds the place."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mmt_scheduler.checks import is_number

_MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n"}
_FLAGS = {"true": True, "false": False}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


class Numbers:
    """Reads 1,234 and 1.234 as the other numbers of the same table show that they are meant."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._marks = {next(iter(readings)) for readings in map(_readings, texts) if len(readings) == 1}

    def read(self, text: str) -> float:
        if is_missing(text):
            return math.nan
        readings = _readings(text)
        if not readings:
            raise ValueError("it must be a number")
        if len(set(readings.values())) == 1 or "," not in text + "".join(self._marks):
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        low, high = sorted(readings.values(), key=abs)
        raise ValueError(f"it could be {low:g} or {high:g}; use one decimal mark and no thousands separator")

    def read_if_number(self, text: str) -> float | None:
        # In a table of decimal points, 64,32 is a list.
        if not _readings(text).keys() & {".", *self._marks}:
            return None
        return self.read(text)


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark that makes sense of the text."""
    text = _GROUPING_SPACE.sub("", text).replace("\u2212", "-")
    readings = {}
    for mark, separator in (".,", ",."):
        if separator in text and not _GROUPED[mark].fullmatch(text):
            continue
        plain = text.replace(separator, "").replace(mark, ".")
        if _PLAIN.fullmatch(plain):
            readings[mark] = float(plain)
    return readings


@dataclass(frozen=True, eq=False)
class Domain:
    """What a hyperparameter's values look like. Spaces change, so a value need not be one of today's."""

    choices: tuple[Any, ...] = ()
    only_numbers: bool = False
    whole: bool = False

    def joined(self, other: "Domain") -> "Domain":
        added = tuple(choice for choice in other.choices if choice not in self.choices)
        return Domain(self.choices + added, self.only_numbers and other.only_numbers, self.whole and other.whole)

    def read(self, text: str, numbers: Numbers) -> Any:
        if self.only_numbers:
            value = numbers.read(text)
            return int(value) if self.whole and value.is_integer() else value
        for choice in self.choices:
            if str(choice) == text:
                return choice
        number = numbers.read_if_number(text)
        alike = [choice for choice in self.choices if _resembles(choice, text, number)]
        if len(alike) > 1:
            raise ValueError(f"it could be any of {alike}; spell it as the space does")
        if alike:
            return alike[0]
        if number is not None and number.is_integer() and all(type(choice) is int for choice in self.choices):
            return int(number)
        return read_anything(text, numbers)

    def read_a_tools(self, text: str, numbers: Numbers) -> Any:
        """A program writes None as a blank. A word among its numbers, as in gamma="scale", is no slip of the hand."""
        if self.only_numbers and text[:1].isalpha() and not is_missing(text) and not _PLAIN.fullmatch(text):
            return text
        has_none = any(_caseless(str(choice)) == "none" for choice in self.choices)
        return self.read("None" if has_none and not text else text, numbers)


def read_anything(text: str, numbers: Numbers) -> Any:
    """A cell of a column that no tenant describes."""
    if is_missing(text):
        return text if text.casefold() == "none" else math.nan  # "none" is a common choice
    try:
        number = numbers.read_if_number(text)
    except ValueError:
        return text  # kept as written, for nothing depends on it yet
    return _FLAGS.get(text.casefold(), text) if number is None else number


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _resembles(choice: Any, text: str, number: float | None) -> bool:
    if _caseless(str(choice)) == _caseless(text) or (choice is None and is_missing(text)):
        return True
    if number is None:
        return False
    if isinstance(choice, str):
        return bool(_PLAIN.fullmatch(choice)) and float(choice) == number
    return (is_number(choice) or isinstance(choice, bool)) and math.isclose(choice, number, rel_tol=1e-9)
