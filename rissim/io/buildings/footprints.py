"""What the readers of buildings share: which features are buildings, and how tall they are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.io.quantities import length_unit_m, split_unit
from rissim.io.tables import plain_number
from rissim.io.tables.column import is_missing
from rissim.io.tables.headings import Heading

MOST_BUILDINGS = 200_000
LEVEL_M = 3.0  # as in TR 38.901
_TALLEST_M = 1000.0
_MOST_NAMED = 5
# By a property's letters and digits, without any unit. The first that has a value counts.
_HEIGHTS = ("height", "buildingheight", "measuredheight", "heightroof", "hauteur", "hoehe", "höhe")
_LEVELS = ("buildinglevels", "levels", "floors", "numfloors", "storeys", "stories")
_OTHER_THINGS = ("landuse", "leisure", "natural", "highway", "railway", "waterway", "boundary")


@dataclass
class Footprints:
    """Shapely polygons or multipolygons, in the file's own coordinates.

    Attributes:
        crs: The coordinate system that the file states, if it is not longitude and latitude.
        heights_m: NaN where the file gives none.
        remarks: By what is wrong with them, the features that the user should hear of.
    """

    path: Path
    crs: str = ""
    credit: str = ""
    shapes: list[Any] = field(default_factory=list)
    heights_m: list[float] = field(default_factory=list)
    from_levels: int = 0
    other_features: int = 0
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, shape: Any, tags: Mapping[str, Any]) -> None:
        if len(self.shapes) >= MOST_BUILDINGS:
            raise InputError(
                f"{self.path}: has over {MOST_BUILDINGS:,} buildings, which is the limit. Cut out "
                "your district."
            )
        height_m = self._stated(name, tags, _HEIGHTS)
        if math.isnan(height_m):
            height_m = LEVEL_M * self._stated(name, tags, _LEVELS)
            self.from_levels += not math.isnan(height_m)
        if math.isnan(height_m) and "building:part" in tags and not tags.get("building"):
            self.other_features += 1  # its building's outline stands for it
            return
        self.shapes.append(shape)
        self.heights_m.append(height_m)

    def remark(self, name: str, words: str) -> None:
        self.remarks.setdefault(words, []).append(name)

    def sentences(self) -> list[str]:
        return [
            f"{words}: {', '.join(names[:_MOST_NAMED])}"
            + f", and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            for words, names in self.remarks.items()
        ]

    def _stated(self, name: str, tags: Mapping[str, Any], keys: tuple[str, ...]) -> float:
        """A height in metres, or a number of levels. NaN if there is none."""
        headings = {
            heading.name: (heading, tags[key]) for key in tags if (heading := _heading(key))
        }
        for key in (key for key in keys if key in headings):
            heading, given = headings[key]
            if given is None or is_missing(text := str(given).strip()):
                continue
            digits, unit = split_unit(text)
            value = plain_number(digits.replace(",", "."))
            scale = length_unit_m(unit or heading.unit or "m") if keys is _HEIGHTS else 1.0
            if value is not None and scale and 0 < value * scale <= _TALLEST_M:
                return value * scale
            if value is None or value > 0:  # several data sets write 0 or -1 for no height
                self.remark(name, f"{heading.quoted} is not understood, and is ignored, for")
        return math.nan


def is_building(tags: Mapping[str, Any]) -> bool:
    """Open roofs and what lies underground block nothing. An untagged polygon is a building."""
    kind = tags.get("building") or tags.get("building:part")
    if not kind:
        return not any(tags.get(key) for key in _OTHER_THINGS)
    return kind not in ("no", "roof") and tags.get("location") != "underground"


@lru_cache(maxsize=1024)
def _heading(key: str) -> Heading | None:
    """If this property gives a height or levels."""
    heading = Heading.of(key)
    return heading if heading.name in _HEIGHTS + _LEVELS else None
