"""CSV as people save it: any delimiter, a title above the header, comments, blank rows."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from rissim.io.tables.headings import Heading
from rissim.io.tables.table import Table

Lines = Iterator[tuple[int, str]]
# How well a line matches the expected header; 0: not at all.
Score = Callable[[list[Heading]], float]
HEADER_WITHIN_LINES = 50
_DELIMITERS = ",;\t| "
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?: ?[(\[][^()\[\]]{0,40}[)\]])?')
_MARK = re.compile(r"\s*(#+|%+|//)\s*")
_LONGEST_HEADER = 2**18


class TextTable(Table):
    """A delimited text table. Its header is the line with the highest `score`, if one is given."""

    def __init__(self, path: Path, lines: Lines, score: Score | None) -> None:
        super().__init__(path)
        head = _first_lines(lines)
        if not head:
            raise self.error("is empty")
        start = 0 if score is None else self._take_header(head, score)
        data = next((text for _, text in head[start:] if not is_comment(text)), "")
        if score is None:
            self.by_numpy = True
            self.delimiter = next(d for d in ";\t|, " if d in data + " ")
            self.headings = [
                Heading.of(f"{n + 1}") for n in range(len(split(data, self.delimiter)))
            ]
        elif self.by_numpy:  # numpy.savetxt's header may use another delimiter than its rows
            fits = [d for d in self.delimiter + _DELIMITERS if len(split(data, d)) == self._width()]
            self.delimiter = (*fits, self.delimiter)[0]
        self._lines = chain(head[start:], lines)
        self._record: list[tuple[int, str]] = []

    def __iter__(self) -> Iterator[list[str]]:
        width = self._width()
        reader = csv.reader(self._texts(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                self._end_record(width)
                cells = [cell.strip() for cell in row]
                if not any(cells):
                    continue
                if len(cells) < width or any(cells[width:]):
                    hint = " (decimal commas need ';' between cells)" * (len(cells) > width)
                    raise self.error(f"has {len(cells)} cells, the header {width}{hint}")
                yield cells + [""] * (len(self.headings) - len(cells))
        except csv.Error as error:
            self._end_record(width)
            raise self.error(str(error)) from None

    def _take_header(self, head: list[tuple[int, str]], score: Score) -> int:
        """Choose the header line. If none scores, take the likeliest, for the error message."""
        best = (-1.0, False)
        start = 0
        for at, (line, text) in enumerate(head):
            mark = _MARK.match(text)
            below = next((one for _, one in head[at + 1 :] if not is_comment(one)), "")
            below = below[:_LONGEST_HEADER] if re.search(r"\d", below) else ""
            for delimiter in _DELIMITERS:
                # A leading "#" or "%" may itself be a heading, as for a column of row numbers.
                body = text[mark.end() :] if mark and text[mark.end(1) :][:1] not in ",;|" else text
                headings = list(map(Heading.of, header_cells(body[:_LONGEST_HEADER], delimiter)))
                # A title may contain column names, but has another number of fields than the rows.
                others = _DELIMITERS if mark else delimiter
                widths = {len(header_cells(below, one)) for one in others}
                is_shaped = len(headings) > 1 and len(headings) in widths
                is_worded = not any(one.text[:1].isdigit() for one in headings)
                rank = score(headings) * (1 if is_shaped else 0.6), is_shaped and is_worded
                if rank > best:
                    best = rank
                    start = at + 1
                    self.line = line
                    self.headings = headings
                    self.delimiter = delimiter
                    self.by_numpy = body != text
        return start

    def _width(self) -> int:
        return max((at + 1 for at, one in enumerate(self.headings) if one.text), default=0)

    def _texts(self) -> Iterator[str]:
        for line, text in self._lines:
            if text.startswith(("#", "%")) and not self._record:
                is_row = self.delimiter in text.rstrip(self.delimiter + "\n")
                if text[1:2] == " " or not is_row:
                    continue
            self._record.append((line, text))
            yield " ".join(text.split()) if self.delimiter == " " else text

    def _end_record(self, width: int) -> None:
        """Finish a record. A quoted cell may span lines, unless it seems to swallow a whole row."""
        record = self._record
        self._record = []
        if record:
            self.line = record[0][0]
        if any(text.count(self.delimiter) >= width - 1 for _, text in record[1:]):
            raise self.error(
                'a quote (") is not closed on this line, so the next row would be lost'
            )


def is_comment(text: str) -> bool:
    return not text.strip() or bool(_MARK.match(text))


def split(text: str, delimiter: str) -> list[str]:
    return text.split() if delimiter == " " else text.rstrip().rstrip(delimiter).split(delimiter)


def header_cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _WORD.findall(text)
    try:
        return next(csv.reader([text.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _first_lines(lines: Lines) -> list[tuple[int, str]]:
    """The first lines with their numbers, skipping leading blank ones."""
    first = next((pair for pair in lines if pair[1].strip()), None)
    return [first, *islice(lines, HEADER_WITHIN_LINES + 1)] if first else []
