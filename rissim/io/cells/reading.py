"""The selected rows of a cell table, as plain values."""

from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rissim.errors import InputError
from rissim.io.cells.columns import Roles, find_roles, header_score, network_labels
from rissim.io.cells.values import read_column
from rissim.io.tables import Table, open_table
from rissim.io.tables.column import Column, gather
from rissim.io.tables.headings import Heading
from rissim.io.tables.selection import selected_rows
from rissim.io.tables.workbook import is_workbook, open_workbook

MOST_BYTES = 200 * 2**20
MOST_SELECTED_ROWS = 5000


class Label(NamedTuple):
    """A column that tells bands or operators apart."""

    kind: str
    heading: Heading
    cells: list[str]


class CellTable(NamedTuple):
    rows: list[dict[str, Any]]  # by role, without the values that are missing
    lines: list[int]
    line_word: str
    sources: dict[str, str]  # the headings that each role was read from
    labels: list[Label]
    unused: list[Heading]


def read_cell_table(
    path: Path,
    sheet: str,
    columns: Mapping[str, Any],
    where: Mapping[str, Any],
    row_keys: list[str],
) -> CellTable:
    """`sheet`, `columns` and `where` are the scenario's `network` keys."""
    if (size := path.stat().st_size) > MOST_BYTES:
        raise InputError(
            f"{path}: has {size / 2**20:,.0f} MB; the limit is {MOST_BYTES // 2**20} MB"
        )
    with _opened(path, sheet, columns) as table:
        roles = find_roles(table, columns, row_keys)
        kinds = network_labels(table.headings)
        wanted = {*kinds, *(at for some in roles.values() for at in some)}
        header = [one.text for one in table.headings]
        rows = (cells for cells in selected_rows(table, where, "network.where") if cells != header)
        found = gather(table, islice(rows, MOST_SELECTED_ROWS + 1), wanted, MOST_SELECTED_ROWS + 1)
    lines = list(next(iter(found.values())).lines)
    if not lines:
        raise InputError(f"{path}: there are no rows under the header")
    if len(lines) > MOST_SELECTED_ROWS:
        raise InputError(
            f"{path}: has over {MOST_SELECTED_ROWS:,} rows. Choose those of one network and one "
            'district, as in network.where = {Band = "n78", District = "Centre"}'
        )
    values = {role: _values(role, [found[at] for at in some]) for role, some in roles.items()}
    if "name" in values and "site" in values:
        _qualify_names(values, roles)
    values.pop("site", None)
    rows_by_role = [
        {role: value for role, value in zip(values, row, strict=True) if value is not None}
        for row in zip(*values.values(), strict=True)
    ]
    sources = {role: " + ".join(table.headings[at].quoted for at in roles[role]) for role in values}
    labels = [Label(kind, table.headings[at], found[at].cells) for at, kind in kinds.items()]
    unused = [one for at, one in enumerate(table.headings) if at not in wanted and one.text]
    return CellTable(rows_by_role, lines, table.line_word, sources, labels, unused)


def _opened(path: Path, sheet: str, columns: Mapping[str, Any]) -> AbstractContextManager[Table]:
    def score(headings: list[Heading]) -> float:
        return header_score(headings, columns)

    if is_workbook(path):
        return open_workbook(path, score, sheet, "network.sheet")
    return open_table(path, score)


def _values(role: str, columns: list[Column]) -> list[Any]:
    """From several columns, names are joined and numbers added."""
    by_row = zip(*(read_column(column, role) for column in columns), strict=True)
    given = [[value for value in row if value is not None] for row in by_row]
    if len(columns) == 1:
        return [row[0] if row else None for row in given]
    return [("-".join(row) if role == "name" else sum(row)) if row else None for row in given]


def _qualify_names(values: dict[str, list[Any]], roles: Roles) -> None:
    """Cell ids that repeat from site to site get the site's name in front."""
    pairs = list(zip(values["site"], values["name"], strict=True))
    sites_by_name = Counter(name for site, name in set(pairs) if site and name)
    if max(sites_by_name.values(), default=0) > 1:
        values["name"] = ["-".join(filter(None, pair)) or None for pair in pairs]
        roles["name"] = roles["site"] + roles["name"]
