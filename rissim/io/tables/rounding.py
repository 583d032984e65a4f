"""Notice numbers that lost digits when they were saved, as 1712340001234 does in 1.71234E+12."""

import re

from rissim.io.tables.table import Table

CURE = "Export the file again from its source, with every digit"
# Ten digits or more hold a time since 1970 to the second, so they are left alone.
_SHORTENED = re.compile(r"[+-]?\d(?:[.,](\d{1,8}))?[eE]\+(\d\d)", re.ASCII)
_LEAST_SHARE = 0.1


def lacks_digits(cell: str, needed_decimals: int = 0) -> bool:
    """Whether a number with an exponent stops short of its `needed_decimals`."""
    if not (match := _SHORTENED.fullmatch(cell)):
        return False
    decimals = len(match[1] or "")
    exponent = int(match[2])
    is_round_number = decimals < 2 and exponent < 9  # such as 1.5e+03
    return decimals - exponent < needed_decimals and not is_round_number


def rounded(what: str, cell: str) -> str:
    return f"the {what} {cell} looks rounded, as a spreadsheet saves long numbers"


class RoundingWatch:
    """Watches one column's cells go by. `what` they hold is a word for the message."""

    def __init__(self, table: Table, what: str, needed_decimals: int = 0) -> None:
        self._table = table
        self.what = what
        self._needed_decimals = needed_decimals
        self._rows = 0
        self._short_rows = 0
        self._first = ""
        self.line = 0  # of the first cell that lacks digits

    def see(self, cell: str, line: int) -> None:
        self._rows += 1
        if "+" in cell and lacks_digits(cell, self._needed_decimals):
            self._short_rows += 1
            if not self._first:
                self._first = cell
                self.line = line

    @property
    def finding(self) -> str:
        """What looks rounded, or "" if nothing does."""
        if not self._first or self._table.holds_numbers:
            return ""
        # Spreadsheets write E. R writes e for the odd exact number that ends in many zeros.
        is_by_chance = "e" in self._first and self._short_rows < _LEAST_SHARE * self._rows
        return "" if is_by_chance else rounded(self.what, self._first)

    @property
    def warning(self) -> str:
        return f"on line {self.line}, {self.finding}. {CURE}."
