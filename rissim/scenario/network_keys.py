"""The keys of a network of cells."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from rissim.errors import did_you_mean
from rissim.scenario.radios import Radio
from rissim.scenario.sections import (
    Azimuth,
    Column,
    Point,
    Section,
    Watts,
    Where,
    Whole,
    key,
    model_name,
)

MOST_CELLS = 200
MOST_SURFACES = 2048
MOST_LINKS = 1_000_000


class CellRow(Radio):
    """One of `network.cells`. docs/network.md lists its keys."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    position_m: Point | None = None
    azimuth_deg: Azimuth | None = None  # clockwise from north, which is +y
    tilt_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    antenna_rows: Annotated[Whole, Field(ge=1, le=64)] | None = None
    antenna_columns: Annotated[Whole, Field(ge=1, le=64)] | None = None
    path_loss: Literal["power-law", "umi", "uma"] | None = None
    offset_db: Annotated[float, Field(ge=-100, le=100)] | None = None
    always_on: bool | None = None
    off_power_w: Watts | None = None
    has_load: bool | None = None  # false: it has no rows in `load.file`, and no area of its own
    line: Annotated[Whole, Field(ge=1)] | None = None  # of `network.file`, if it came from there


# The keys of a row that a column of `network.file` can give.
TABLE_KEYS = [
    name
    for name in CellRow.model_fields
    if name not in ("position_m", "line", "has_load", "array", "sleep_states", "power_model")
]
_ROLES = [*TABLE_KEYS, "lat", "lon", "x", "y"]


def _roles(columns: dict[str, Any]) -> dict[str, Any]:
    for role, given in columns.items():
        if role not in _ROLES:
            raise ValueError(f"{role!r:.60} is no role of a column. {did_you_mean(role, _ROLES)}")
        if isinstance(given, tuple) and len(given) > 1 and role not in ("name", "tilt_deg"):
            raise ValueError(f"{role} takes one column; only name and tilt_deg may have several")
    return columns


class Network(Section):
    cells: tuple[CellRow, ...] = key(
        (),
        "A table with a row for each cell, for [cells that differ](network.md#cells-that-differ).",
    )
    file: str = key("", "An operator's [table of cells](real-place.md#cells), as CSV or Excel.")
    sheet: str = key("", "The workbook's sheet, if several could hold the table.")
    columns: Annotated[dict[str, Column | tuple[Column, ...]], AfterValidator(_roles)] = key(
        {}, '`{height_m = "Ant ht"}`: the heading of name, lat, lon, x, y, or a key of a row.'
    )
    where: Where = key({}, '`{Band = "n78"}`: use only the rows that have these values.')
    sites_m: tuple[Point, ...] = key((), "[[x, y], ...]: base stations that are all alike.")
    rings: Whole = key(0, "Rings of hexagonal sites: 1 gives 7 sites, and 2 gives 19.", ge=0, le=2)
    spacing_m: float = key(200, "From one of those sites to the next.", ge=20, le=1e5)
    wrap: bool = key(True, "Wrap-around, so that the hexagons have no edge.")
    sectors: Literal[1, 3] = key(1, "1 or 3. A cell's number is site x sectors + sector.")
    bearing_deg: Azimuth = key(30, "Where sector 0 points, anticlockwise from +x.")
    tilt_deg: float = key(12, "A sector's downtilt.", ge=-90, le=90)
    antenna_rows: Whole = key(10, "The elements in the column behind each antenna.", ge=1, le=64)
    antenna_columns: Whole = key(1, "How many such columns, side by side.", ge=1, le=64)
    handover_margin_db: float = key(3, "By which another cell must be stronger...", ge=0, le=100)
    time_to_trigger_s: float = key(0.16, "...for this long.", ge=0, le=1e6)
    interruption_s: float = key(0.03, "A user gets nothing for this long after it.", ge=0, le=1e6)
    policy: Annotated[str, model_name("always-on", "by-load")] = key(
        "always-on", 'Which cells are on: `always-on`, `by-load` or your "file.py:Class".'
    )
    options: dict[str, Any] = key({}, "Keyword arguments for the policy.")
    off_power_w: Watts = key(0, "Drawn by a cell that is switched off.")
    wake_s: float = key(1, "A cell that is switched on is idle for this long.", ge=0, le=1e6)

    @property
    def is_laid_out(self) -> bool:
        """Whether it says more than that one station stands at (0, 0)."""
        return bool(self.sites_m or self.cells) or self.cell_count > 1

    @property
    def site_count(self) -> int:
        """The sites of `sites_m` or `rings`, whose cells come before those of `cells`."""
        if self.cells and not self.rings:
            return 0
        return len(self.sites_m) or 1 + 3 * self.rings * (self.rings + 1)

    @property
    def cell_count(self) -> int:
        return self.site_count * self.sectors + len(self.cells)
