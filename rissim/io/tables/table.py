"""The interface common to text and Parquet tables: headings, rows of text, and number parsing."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from rissim.errors import InputError, did_you_mean
from rissim.io.tables.headings import Heading

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(\D|$))")


def plain_number(text: str) -> float | None:
    """Parse a finite number written with a decimal point, not a comma; None for anything else."""
    value = float(text) if _PLAIN.fullmatch(text) else math.nan
    return value if math.isfinite(value) else None


class Table:
    """A table read row by row. `line` is the line of the latest row, and at first of the header."""

    kind = "a table"
    line_word = "line"
    by_numpy = False  # as numpy.savetxt writes: integers may look like 1e+00
    holds_numbers = False  # not their text, so that a short cell has lost no digits

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 0
        self.delimiter = ","
        self.headings: list[Heading] = []
        self._marks: dict[str, tuple[int, str]] = {}
        self._is_comma_decimal = False

    def __iter__(self) -> Iterator[list[str]]:
        raise NotImplementedError

    def find(self, wanted: str | int, key: str) -> int:
        """The index of the column that the scenario's `key` gives by heading or number (from 1)."""
        if isinstance(wanted, int):
            if 1 <= wanted <= len(self.headings):
                return wanted - 1
            raise self.error(f"{key}: there is no column {wanted}, of {len(self.headings)}")
        for found in matches(self.headings, wanted):
            if len(found) > 1:
                raise self.error(f"{key}: {len(found)} columns are {wanted!r}; give its number")
            return found[0]
        hint = did_you_mean(wanted, [one.text for one in self.headings[:30]])
        if wanted.isdecimal():
            hint = f"For the column with that number, write {wanted} without quotes."
        raise self.error(f"{key}: there is no column {wanted!r}. {hint}")

    def number(self, cell: str, name: str) -> float:
        text = cell
        value = plain_number(cell)
        if value is None:
            text = _SPACED.sub("", cell.replace("\u2212", "-"))
            if _GROUPED.fullmatch(text) and ("." in text or text.count(",") > 1):
                text = text.replace(",", "")
            elif _GROUPED.fullmatch(text) and not self._takes_commas():
                raise self.error(f"{name} {cell!r}: is the comma decimal, or for thousands?")
            elif _COMMA.fullmatch(text):
                self._note_mark(",", cell)
                value = plain_number(text.replace(".", "").replace(",", "."))
            value = plain_number(text) if value is None else value
            if value is None:
                raise self.error(f"{name} must be a number, not {cell[:40]!r}")
        if "." in text and "," not in text:
            self._note_mark(".", cell)
        return value

    def begin_column(self, has_decimal_commas: bool) -> None:
        """For a table whose columns come from different sources, and may differ in their marks."""
        self._marks = {}
        self._is_comma_decimal = has_decimal_commas

    def error(self, message: str) -> InputError:
        place = f", {self.line_word} {self.line}" if self.line else ""
        return InputError(f"{self.path}{place}: {message}")

    def _takes_commas(self) -> bool:
        return self.delimiter == ";" or "," in self._marks or self._is_comma_decimal

    def _note_mark(self, mark: str, cell: str) -> None:
        """Track the decimal separator: in a file with decimal commas, 1.234 could mean 1234."""
        self._marks.setdefault(mark, (self.line, cell))
        if len(self._marks) > 1:
            line, other = self._marks["," if mark == "." else "."]
            raise self.error(f"{cell!r} and {other!r} (line {line}) use different decimal marks")


def matches(headings: list[Heading], wanted: str) -> list[list[int]]:
    """Columns matching `wanted`: exactly, ignoring case and punctuation, and ignoring the unit."""
    given = Heading.of(wanted)
    ways = (
        [at for at, one in enumerate(headings) if one.text == given.text],
        [at for at, one in enumerate(headings) if one.words == given.words],
        [at for at, one in enumerate(headings) if one.name == given.name and not given.unit],
    )
    return list(filter(None, ways))
