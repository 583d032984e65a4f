"""Choose a table's rows by their values, as a scenario's `where` key does."""

from collections.abc import Iterator, Mapping
from typing import Any

from rissim.errors import InputError, did_you_mean
from rissim.io.tables.table import Table, plain_number

_MOST_VALUES_LISTED = 20


def selected_rows(table: Table, where: Mapping[str, Any], key: str) -> Iterator[list[str]]:
    """The rows whose cell under each heading is the value given, or one of a list of them."""
    wanted = {
        table.find(heading, key): {_folded(one) for one in _as_tuple(values)}
        for heading, values in where.items()
    }
    seen: dict[int, dict[str, Any]] = {at: {} for at in wanted}  # each column's cells, folded
    is_empty = True
    for cells in table:
        is_wanted = True
        for at, values in wanted.items():
            if cells[at] not in seen[at]:
                seen[at][cells[at]] = _folded(cells[at])
            is_wanted &= seen[at][cells[at]] in values
        if is_wanted:
            is_empty = False
            yield cells
    for (heading, values), cells_seen in zip(where.items(), seen.values(), strict=False):
        for value in _as_tuple(values):
            if cells_seen and _folded(value) not in cells_seen.values():
                hint = did_you_mean(str(value), list(cells_seen)[:_MOST_VALUES_LISTED])
                raise InputError(
                    f"{table.path}: {key}: no row has {value!r} under {heading!r}. {hint}"
                )
    if is_empty and any(seen.values()):
        raise InputError(f"{table.path}: {key}: no row has all of these values together")


def _as_tuple(values: Any) -> tuple[Any, ...]:
    return tuple(values) if isinstance(values, list | tuple) else (values,)


def _folded(value: Any) -> str | float:
    """So that 75 matches "075" and "75.0", and "Orange" matches "ORANGE"."""
    text = " ".join(str(value).split()).casefold()
    number = plain_number(text.replace(",", "."))
    is_exact = number is not None and abs(number) < 2**53
    return number if number is not None and is_exact else text
