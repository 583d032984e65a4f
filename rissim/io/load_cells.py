"""A load table with a column of cell names: a series for each cell of a network."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rissim.errors import InputError
from rissim.io.load_values import Step, one_per_time
from rissim.io.tables import Table
from rissim.model.arrays import Array

_MOST_NAMED = 8


class NamedRows:
    """Keeps the rows that name a cell of the network. `numbers` gives each one's cell."""

    def __init__(self, table: Table, column: int, names: Sequence[str]) -> None:
        self._table = table
        self._column = column
        self._names = names
        self._strangers: dict[str, None] = {}
        self.numbers: list[int] = []

    def among(self, rows: Iterable[list[str]]) -> Iterator[list[str]]:
        known = {_folded(name): number for number, name in enumerate(self._names)}
        known |= {name: number for number, name in enumerate(self._names)}
        for cells in rows:
            name = " ".join(cells[self._column].split())
            if (number := known.get(name, known.get(_folded(name)))) is None:
                self._strangers[name] = None
            else:
                self.numbers.append(number)
                yield cells
        if self._strangers and not self.numbers:
            raise InputError(
                f"{self._table.path}: load.cell_column: names no cell of the network. It has "
                f"{_listed(self._strangers)}, and the network has {_listed(self._names)}."
            )

    def diagnostics(self) -> list[str]:
        found = []
        if self._strangers:
            found.append(
                f"the network has no cell {_listed(self._strangers)}; those rows are not used."
            )
        loaded = set(self.numbers)
        if idle := [name for number, name in enumerate(self._names) if number not in loaded]:
            found.append(f"there is no row for cell {_listed(idle)}, so no user arrives there.")
        return found


def over_cells(
    starts_s: Sequence[float],
    values: Sequence[float | None],
    owners: Sequence[int],
    cell_count: int,
    missing_values: str,
    repeated_times: str,
    are_rates: bool,
) -> tuple[dict[float, Step], Array]:
    """The network's value from each time on, and each cell's share of it, (steps, C).

    Rates add up, and factors are averaged. A cell's value holds until its own next row.
    """
    times_s = np.unique(starts_s)
    table = np.zeros((len(times_s), cell_count))
    rows_by_cell: dict[int, list[int]] = {}
    for row, cell in enumerate(owners):
        rows_by_cell.setdefault(cell, []).append(row)
    for cell, rows in rows_by_cell.items():
        own = [values[row] for row in rows]
        if own.count(None) < len(own):
            steps = one_per_time(
                [starts_s[row] for row in rows], own, missing_values, repeated_times
            )
            # The index -1 is the last value, which holds over midnight.
            latest = np.searchsorted(list(steps), times_s, "right") - 1
            table[:, cell] = np.array([step.value for step in steps.values()])[latest]
    totals = table.sum(axis=1)
    shares = table / np.maximum(totals, 1e-300)[:, None]
    first_rows = np.unique(starts_s, return_index=True)[1].tolist()
    network = totals if are_rates else totals / cell_count
    return dict(zip(times_s.tolist(), map(Step, network.tolist(), first_rows), strict=True)), shares


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _listed(names: Iterable[str]) -> str:
    listed = list(names)
    more = f", and {len(listed) - _MOST_NAMED:,} more" * (len(listed) > _MOST_NAMED)
    return ", ".join(repr(name[:40]) for name in listed[:_MOST_NAMED]) + more
