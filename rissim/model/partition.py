"""The rows of a network's users or surfaces, divided among its cells."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, starmap

import numpy as np

from rissim.model.arrays import Array, frozen


class Partition:
    """`cells` gives each row's cell, or -1 for none. `rows[c]` lists those of cell c."""

    def __init__(self, cells: Array, cell_count: int) -> None:
        self.rows = [np.flatnonzero(cells == cell) for cell in range(cell_count)]
        self._size = len(cells)
        self._order = np.concatenate(self.rows)
        # Nothing need be copied for a cell that has every row.
        sizes = [len(rows) for rows in self.rows]
        self._whole_cell = sizes.index(self._size) if self._size in sizes else None
        self._spans = list(starmap(slice, pairwise(accumulate(sizes, initial=0))))

    def has_all(self, cell: int) -> bool:
        return cell == self._whole_cell

    def part(self, cell: int, array: Array) -> Array:
        return array if cell == self._whole_cell else frozen(array[self.rows[cell]])

    def parts(self, array: Array) -> list[Array]:
        """Every cell's `part`."""
        ordered = array if self._whole_cell is not None else frozen(array[self._order])
        return [ordered[span] for span in self._spans]

    def joined(self, parts: Sequence[Array]) -> Array:
        """One array from each cell's part of it. Rows of no cell hold zero."""
        if self._whole_cell is not None:
            return parts[self._whole_cell]
        values = np.concatenate(parts)
        whole = np.zeros(self._size, values.dtype)
        whole[self._order] = values
        return whole

    def joined_tuples(self, parts: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        if self._whole_cell is not None:
            return parts[self._whole_cell]
        return tuple(self.joined([np.array(part, object) for part in parts]))
