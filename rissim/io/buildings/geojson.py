"""Buildings from GeoJSON: a feature collection, or one feature on each line."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rissim.errors import InputError, from_extra
from rissim.io.buildings.footprints import Footprints, is_building
from rissim.io.text import open_text

MOST_CHARACTERS = 200 * 2**20
_IN_DEGREES = ("CRS84", "4326")


def read_geojson(path: Path) -> Footprints:
    shapely = from_extra("shapely", "geo", "area.buildings")
    found = Footprints(path)
    for number, feature in enumerate(_features(path, found), 1):
        name = f"feature {number}"
        if not isinstance(feature, dict):
            raise InputError(f"{path}: {name} is no GeoJSON feature")
        geometry = feature.get("geometry") if "geometry" in feature else feature
        tags = _tags(feature)
        if not isinstance(geometry, dict):
            found.remark(name, "left out, with no geometry")
        elif not is_building(tags):
            found.other_features += 1
        elif polygons := _polygons(shapely, path, name, geometry):
            found.add(name, shapely.MultiPolygon(polygons), tags)
        else:
            found.remark(name, "left out, as no polygon")
    return found


def _features(path: Path, found: Footprints) -> Iterator[Any]:
    with open_text(path) as file:
        text = file.read(MOST_CHARACTERS + 1).lstrip("\ufeff").rstrip("\x1a")
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{path}: unpacks to over {MOST_CHARACTERS // 2**20} MB, which is the limit"
        )
    for document in _documents(path, text):
        if isinstance(document, list):
            yield from document
        elif isinstance(document, dict) and isinstance(document.get("features"), list):
            found.crs = _crs(path, document.get("crs"))
            found.credit = str(document.get("copyright") or document.get("attribution") or "")
            yield from document["features"]
        elif isinstance(document, dict) and {"geometry", "coordinates"} & document.keys():
            yield document
        else:
            raise InputError(f'{path}: is no GeoJSON, as it has no list of "features"')


def _documents(path: Path, text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    at = 0
    while True:
        while at < len(text) and text[at] in " \t\r\n\x1e\ufeff":
            at += 1
        if at == len(text):
            return
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: is no valid GeoJSON: {error.msg}"
            ) from None
        except (RecursionError, ValueError) as error:
            raise InputError(f"{path}: is no valid GeoJSON: {error}") from None
        yield document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise ValueError(f"{key!r:.40} is given twice in one object, with different values")
    return members


def _crs(path: Path, member: Any) -> str:
    """From the member of GeoJSON 2008, which QGIS and GDAL still write."""
    if member is None:
        return ""
    try:
        name = str(member["properties"]["name"])
    except (KeyError, TypeError):
        raise InputError(f'{path}: its "crs" has no name. Remove it, and set area.crs.') from None
    return "" if name.endswith(_IN_DEGREES) else name


def _tags(feature: dict[str, Any]) -> dict[str, Any]:
    """Some converters from OpenStreetMap nest the tags within the properties."""
    properties = feature.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    nested = properties.get("tags")
    return properties | nested if isinstance(nested, dict) else properties


def _polygons(shapely: Any, path: Path, name: str, geometry: dict[str, Any]) -> list[Any]:
    kind = geometry.get("type")
    try:
        if kind == "GeometryCollection":
            parts = geometry["geometries"]
            return [one for part in parts for one in _polygons(shapely, path, name, part)]
        if kind not in ("Polygon", "MultiPolygon"):
            return []
        polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        flat = (
            [[(float(x), float(y)) for x, y, *_ in ring] for ring in rings] for rings in polygons
        )
        return [shapely.Polygon(rings[0], rings[1:]) for rings in flat if rings]
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"{path}: {name} has coordinates that are no rings of [x, y]") from None
