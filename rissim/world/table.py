"""CSV as people save it: any delimiter, decimal commas, a title above the header, blank rows."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from rissim.errors import InputError

_HEADER_WITHIN_LINES = 50
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(\D|$))")
_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)


def plain_number(text: str) -> float | None:
    """A finite number with a decimal point, or None."""
    value = float(text) if _PLAIN.fullmatch(text) else math.nan
    return value if math.isfinite(value) else None


def clock_s(text: str) -> float | None:
    """Seconds from HH:MM:SS or D:HH:MM:SS, or None."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds = match.groups("0")
    return ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + float(
        seconds.replace(",", ".")
    )


class Table:
    """Rows under the first line that `is_header` accepts. Names become lower_case_words."""

    def __init__(
        self,
        path: Path,
        lines: Iterator[tuple[int, str]],
        is_header: Callable[[list[str]], bool],
        expected: str,
    ) -> None:
        self.path, self._lines, self.line = path, lines, 0
        self._marks: dict[str, tuple[int, str]] = {}
        first = 0
        for self.line, text in lines:
            first = first or (self.line if text.strip() else 0)
            for self._delimiter in ",;\t| ":
                cells = text.split() if self._delimiter == " " else text.split(self._delimiter)
                self.names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
                if is_header(self.names):
                    return
            if first and self.line >= first + _HEADER_WITHIN_LINES:
                break
        self.line = first or 1
        raise self.error(f"expected {expected}")

    def column(self, *aliases: str) -> int | None:
        found = [index for index, name in enumerate(self.names) if name in aliases]
        if len(found) > 1:
            names = " and ".join(repr(self.names[index]) for index in found)
            raise self.error(f"the columns {names} mean the same; keep one")
        return found[0] if found else None

    def __iter__(self) -> Iterator[list[str]]:
        width = len(self.names)
        while width and not self.names[width - 1]:
            width -= 1
        reader = csv.reader(
            self._texts(), delimiter=self._delimiter, skipinitialspace=True, strict=False
        )
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if not any(cells):
                    continue
                if len(cells) < width or any(cells[width:]):
                    hint = " (decimal commas need ';' between cells)" * (len(cells) > width)
                    raise self.error(f"has {len(cells)} cells, the header {width}{hint}")
                yield cells
        except csv.Error as error:
            raise self.error(str(error)) from None

    def number(self, cell: str, name: str) -> float:
        text, value = cell, plain_number(cell)
        if value is None:
            text = _SPACED.sub("", cell.replace("\u2212", "-"))
            if _GROUPED.fullmatch(text) and ("." in text or text.count(",") > 1):
                text = text.replace(",", "")
            elif _GROUPED.fullmatch(text) and self._delimiter != ";" and "," not in self._marks:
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

    def seconds(self, cell: str, name: str) -> float:
        value = clock_s(cell) if ":" in cell else None
        return self.number(cell, name) if value is None else value

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def _texts(self) -> Iterator[str]:
        for line, text in self._lines:
            self.line = line
            if text.startswith("#") and self._delimiter not in text.rstrip(self._delimiter + "\n"):
                continue
            if text.startswith("# "):
                continue
            yield " ".join(text.split()) if self._delimiter == " " else text

    def _note_mark(self, mark: str, cell: str) -> None:
        """In a file with decimal commas, 1.234 could be a thousand and more."""
        self._marks.setdefault(mark, (self.line, cell))
        if len(self._marks) > 1:
            line, other = self._marks["," if mark == "." else "."]
            raise self.error(f"{cell!r} and {other!r} (line {line}) use different decimal marks")
