"""Detect a trace's format from its content. An ambiguous file is an error."""

from itertools import pairwise
from pathlib import Path

from rissim.errors import InputError
from rissim.io.tables import plain_number
from rissim.io.tables.headings import Heading
from rissim.io.tables.opening import is_parquet
from rissim.io.tables.text import header_cells, is_comment, split
from rissim.io.text import numbered_lines, open_text
from rissim.io.traces.columns import Given, score

_MOST_LINES = 500
_MOST_CHARACTERS = 2**20
BARE = "bare table"
Rows = list[list[float]]


def recognise(path: Path, stated: str, given: Given) -> str:
    """One of `mobility.format`'s values, or `BARE` for a table whose columns are numbered."""
    if is_parquet(path):
        return "table"
    with open_text(path) as file:
        is_xml = file.read(2**16).lstrip("\ufeff").lstrip().startswith("<")
    if is_xml or stated not in ("auto", "table", "sumo"):
        return "sumo" if stated == "auto" else stated
    comments, lines = _head(path)
    if stated == "auto" and any(one.startswith(("$node_", "$ns", "$god_")) for _, one in lines[:5]):
        return "ns-2"
    first = lines[0][1] if lines else ""
    delimiter = next(one for one in ";,\t " if one in first + " ").replace("\t", " ")
    cells = split(first, delimiter)
    if _has_header(comments, len(cells), given):
        return "table"
    numbered = [name for name in given.values() if isinstance(name, int)]
    if numbered and not any(score({}, _headings(one, delimiter)) >= 1 for _, one in lines[:50]):
        is_worded = not any(cell.strip()[:1] in "+-.0123456789" for cell in cells)
        return "table" if is_worded else BARE
    if len(cells) < 3 or None in _numbers(cells[:3]):
        return "table"
    if any(one.upper() == "#3D" for one in comments) and stated == "auto":
        return "bonnmotion-3d"
    rows = [
        [one for one in _numbers(split(text, delimiter)) if one is not None] for _, text in lines
    ]
    return _of_bare_numbers(
        rows, delimiter == " " and stated == "auto", f"{path}, line {lines[0][0]}"
    )


def _of_bare_numbers(rows: Rows, may_be_nodes: bool, place: str) -> str:
    starts_s = [row[0] for row in rows if row]
    widths = {len(row) for row in rows}
    if widths == {3} and len(rows) > 1 and all(a < b for a, b in pairwise(starts_s)):
        return "walk"
    readings = {}
    if may_be_nodes and all(len(row) % 3 == 0 and row[::3] == sorted(row[::3]) for row in rows):
        readings["bonnmotion"] = 'BonnMotion, a line a node (mobility.format = "bonnmotion")'
    rising = (len(row) % 4 == 0 and all(a < b for a, b in pairwise(row[::4])) for row in rows)
    if may_be_nodes and max(widths) > 4 and all(rising):
        readings["bonnmotion-3d"] = 'BonnMotion with heights (mobility.format = "bonnmotion-3d")'
    if widths == {3} and (len(set(starts_s)) > 1 or not readings):
        readings["walk"] = 'one user\'s t x y (mobility.format = "walk")'
    elif len(widths) == 1 and (len(set(starts_s)) > 1 or not readings):
        readings[BARE] = (
            "a table with no header (number its columns, as in "
            "mobility.columns = {time = 1, user = 2, x = 3, y = 4})"
        )
    if not readings and may_be_nodes:
        return "bonnmotion"  # its reader names the line that is wrong
    if len(readings) == 1 and readings.keys() <= {"bonnmotion", "bonnmotion-3d"}:
        return next(iter(readings))
    fits = " or ".join(readings.values()) or "no known format (see mobility.format)"
    how = (
        "more than one reading fits"
        if len(readings) > 1
        else "bare numbers do not say what they are"
    )
    raise InputError(f"{place}: {how}. It could be {fits}.")


def _head(path: Path) -> tuple[list[str], list[tuple[int, str]]]:
    """The file's leading comments, and its first data lines."""
    comments: list[str] = []
    lines: list[tuple[int, str]] = []
    size = 0
    with open_text(path) as file:
        for number, text in numbered_lines(file, path):
            if not is_comment(text):
                lines.append((number, text.strip()))
            elif not lines and text.strip():
                comments.append(text.strip())
            if (size := size + len(text)) > _MOST_CHARACTERS or len(lines) == _MOST_LINES:
                break
    return comments, lines


def _has_header(comments: list[str], width: int, given: Given) -> bool:
    """Whether a comment is a header with `width` columns."""
    for text in comments[-50:]:
        for delimiter in ",;\t ":
            headings = _headings(text.lstrip("#%/ "), delimiter)
            is_whole = len(headings) == len({one.words for one in headings}) == width
            if is_whole and score(given, headings) >= 2:
                return True
    return False


def _headings(text: str, delimiter: str) -> list[Heading]:
    return [Heading.of(cell) for cell in header_cells(text[: 2**14], delimiter)]


def _numbers(cells: list[str]) -> list[float | None]:
    return [plain_number(cell.strip().replace(",", ".")) for cell in cells]
