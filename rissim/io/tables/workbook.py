"""A table on one sheet of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from rissim.errors import InputError, did_you_mean, from_extra
from rissim.io.tables.headings import Heading
from rissim.io.tables.table import Table
from rissim.io.tables.text import HEADER_WITHIN_LINES, Score

_MOST_UNPACKED_BYTES = 200 * 2**20


def is_workbook(path: Path) -> bool:
    return zipfile.is_zipfile(path)


@contextmanager
def open_workbook(path: Path, score: Score, sheet: str, key: str) -> Iterator[Table]:
    """The `sheet` that the scenario's `key` names, or else the only one with a fitting header."""
    openpyxl = from_extra("openpyxl", "geo", f"{path}: an Excel file")
    with path.open("rb") as file:
        with _reading(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            _check_size(path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {one.title: one for one in book.worksheets}
            if sheet and sheet not in sheets:
                hint = did_you_mean(sheet, sheets)
                raise InputError(f"{path}: {key}: there is no sheet {sheet!r}. {hint}")
            names = [sheet] if sheet else list(sheets)
            tables = {name: SheetTable(path, sheets[name], score) for name in names}
        fitting = [name for name, table in tables.items() if table.score >= 1]
        if len(fitting) > 1:
            raise InputError(
                f"{path}: which of the sheets {', '.join(map(repr, fitting))} holds the table? "
                f'Say so, as in {key} = "{fitting[0]}"'
            )
        yield max(tables.values(), key=lambda table: table.score)


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > _MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to {size / 2**20:,.0f} MB; the limit is "
            f"{_MOST_UNPACKED_BYTES // 2**20} MB. Save the rows that you need as CSV."
        )


class SheetTable(Table):
    kind = "an Excel sheet"
    line_word = "row"
    holds_numbers = True

    def __init__(self, path: Path, sheet: Any, score: Score) -> None:
        super().__init__(path)
        self._sheet = sheet
        self.score = -1.0
        for line, cells in enumerate(islice(self._rows(), HEADER_WITHIN_LINES), 1):
            headings = [Heading.of(cell) for cell in cells]
            if any(cells) and (found := score(headings)) > self.score:
                self.score = found
                self.line = line
                self.headings = headings

    def __iter__(self) -> Iterator[list[str]]:
        width = len(self.headings)
        header_line = self.line
        with _reading(self.path):
            for line, cells in islice(enumerate(self._rows(), 1), header_line, None):
                self.line = line
                if any(cells):
                    yield (cells + [""] * width)[:width]

    def _rows(self) -> Iterator[list[str]]:
        self._sheet.reset_dimensions()  # some programs write a wrong size, which would cut it
        for row in self._sheet.iter_rows(values_only=True):
            yield ["" if value is None else str(value).strip() for value in row]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"{path}: cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None
