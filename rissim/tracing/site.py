"""The TOML file that `rissim trace` reads. Positions are in the scene's own coordinates."""

import json
import math
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator

from rissim.errors import InputError, did_you_mean
from rissim.io.buildings.reading import is_buildings_file
from rissim.io.path_map import MOST_NUMBERS, MOST_STATIONS, MOST_SURFACES
from rissim.io.text import read_toml
from rissim.scenario.loading import as_plain
from rissim.scenario.sections import Area, Metres, Section, Whole

_MOST_STEPS = 500
_AREA_KEYS = ("origin_deg", "crs", "building_height_m")


class Mount(Section):
    position_m: tuple[Metres, Metres, Metres]
    facing_deg: float = Field(ge=-720, le=720)


class StationMount(Mount):
    facing_deg: float = Field(0.0, ge=-720, le=720)


class SurfaceMount(Mount):
    cell: Whole | None = Field(None, ge=0)


class Site(Section):
    scene: str = Field(min_length=1)
    bs: tuple[StationMount, ...] = Field(max_length=MOST_STATIONS)
    ris: tuple[SurfaceMount, ...] = Field((), max_length=MOST_SURFACES)
    propose: Whole = Field(0, ge=0, le=MOST_SURFACES)
    propose_height_m: Metres = 6.0
    carrier_hz: float = Field(3.5e9, ge=5e8, le=1e11)
    side_m: float = Field(gt=0, le=1e4)
    spacing_m: float = Field(3.0, ge=0.01, le=100)
    user_height_m: Metres = 1.5
    paths: Whole = Field(16, ge=1, le=1024)
    depth: Whole = Field(5, ge=0, le=10)
    diffraction: bool = True
    rays: Whole = Field(200_000, ge=1000, le=10**7)
    credit: str = Field("", max_length=300)
    area: Area | None = None  # for a scene that is a file of buildings

    @field_validator("bs", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return as_plain(value if isinstance(value, list | tuple) else [value])

    def to_json(self) -> str:
        """As in the file, where a lone station is a table."""
        settings = self.model_dump(exclude_none=True, exclude={"area": {"side_m", "buildings"}})
        return json.dumps(settings | ({"bs": settings["bs"][0]} if len(self.bs) == 1 else {}))


def read_site(path: Path) -> Site:
    """Read and check a site file. If `scene` is a file, its path is made absolute."""
    settings = as_plain(read_toml(path))
    try:
        site = Site.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
        first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
        words = _explain(first)
        if not isinstance(settings.get("bs"), tuple):
            words = words.replace("bs[0]", "bs", 1)
        raise InputError(f"{path}: {words}") from None
    if not site.bs:
        raise InputError(f"{path}: bs: needs at least one station")
    for number, surface in enumerate(site.ris):
        if (surface.cell or 0) >= len(site.bs):
            raise InputError(
                f"{path}: ris[{number}].cell: must be a station's number, 0 to {len(site.bs) - 1}"
            )
    if (surfaces := len(site.ris) + site.propose) > MOST_SURFACES:
        raise InputError(
            f"{path}: propose: makes {surfaces} surfaces; the limit is {MOST_SURFACES}"
        )
    steps = math.floor(site.side_m / site.spacing_m)
    if steps > _MOST_STEPS:
        raise InputError(f"{path}: spacing_m: makes {steps} steps; the limit is {_MOST_STEPS}")
    size = 8 * (steps + 1) ** 2 * (len(site.bs) + surfaces) * site.paths
    if size > 0.99 * MOST_NUMBERS:
        raise InputError(
            f"{path}: the map could hold {size:,} numbers, and the limit is {MOST_NUMBERS:,}. "
            "Raise spacing_m, or lower side_m or paths."
        )
    if site.area and not is_buildings_file(site.scene):
        raise InputError(f"{path}: area: is only for a scene in GeoJSON or OpenStreetMap")
    if site.area and (others := site.area.model_fields_set - set(_AREA_KEYS)):
        raise InputError(f"{path}: area.{min(others)}: a site takes only {', '.join(_AREA_KEYS)}")
    if not Path(site.scene).suffix:
        return site
    scene = (path.parent / site.scene).absolute()
    if not scene.is_file():
        raise InputError(f"{path}: scene: there is no file {scene}")
    return site.model_copy(update={"scene": str(scene)})


def _explain(error: Any) -> str:
    location = error["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if error["type"] == "extra_forbidden":
        mount = SurfaceMount if location[0] == "ris" else Mount
        known = list((mount if len(location) > 1 else Site).model_fields)
        if location[0] == "area":
            known = list(_AREA_KEYS)
        return f"{key}: unknown key. {did_you_mean(location[-1], known)}"
    if "position_m" in location:
        return f"{key.partition('position_m')[0]}position_m: must be [x, y, z] in metres"
    if location == ("ris",) and error["type"] == "tuple_type":
        return "ris: start each surface with [[ris]]"
    if error["type"] == "model_type":
        return f"{key}: must be a table with position_m and facing_deg"
    wanted = error["msg"].replace("Input should", "must").replace("Field required", "is missing")
    return f"{key}: {wanted}"
