"""Whole columns of a table, for formats that cannot be inferred from one cell."""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import SupportsInt, TypeVar

from rissim.errors import InputError
from rissim.io.tables.headings import Heading
from rissim.io.tables.table import Table

T = TypeVar("T")
# What R, pandas, databases, counter exports and spreadsheets write where there is no value.
_MISSING = re.compile(
    r"|[-\u2013\u2014?.]+|n[./]?a\.?|<na>|-?nan|null|none|nil|missing|\\n|/0|#[^\d#]+(0!)?",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    heading: Heading
    cells: list[str]
    lines: Sequence[int]

    @property
    def varies(self) -> bool:
        return any(cell != self.cells[0] for cell in self.cells)

    def each(self, read: Callable[[str], T]) -> list[T]:
        """Apply `read` to every cell, once per distinct value. An error names the cell's line."""
        found: dict[str, T] = {}
        for line, cell in zip(self.lines, self.cells, strict=True):
            if cell not in found:
                self.table.line = line
                found[cell] = read(cell)
        return [found[cell] for cell in self.cells]

    def with_cells(self, cells: Iterable[str]) -> "Column":
        return Column(self.table, self.heading, list(cells), self.lines)

    def filled(self) -> "Column":
        """Fill each empty cell with the value above it, as merged spreadsheet cells need."""
        last = next(filter(None, self.cells), "")
        return self.with_cells([last := cell or last for cell in self.cells])

    def error(self, row: SupportsInt, message: str) -> InputError:
        self.table.line = self.lines[int(row)]
        return self.table.error(message)


def gather(
    table: Table, rows: Iterable[list[str]], wanted: Iterable[int], most_rows: int
) -> dict[int, Column]:
    """Collect the `wanted` columns. Equal cells share one string, to save memory."""
    lines = array("q")
    columns = {at: Column(table, table.headings[at], [], lines) for at in wanted}
    texts: dict[str, str] = {}
    for cells in rows:
        lines.append(table.line)
        if len(lines) > most_rows:
            raise table.error(f"the limit is {most_rows:,} rows")
        for at, column in columns.items():
            column.cells.append(texts.setdefault(cells[at], cells[at]))
    return columns
