"""Buildings from an OpenStreetMap file, as XML or PBF."""

from pathlib import Path

from rissim.errors import InputError, from_extra
from rissim.io.buildings.footprints import Footprints, is_building

SUFFIXES = (".osm", ".pbf", ".osm.gz", ".osm.bz2", ".osm.xml")
CREDIT = "map data (c) OpenStreetMap contributors, ODbL"


def read_osm(path: Path) -> Footprints:
    shapely = from_extra("shapely", "geo", "area.buildings")
    osmium = from_extra("osmium", "geo", f"{path}: an OpenStreetMap file")
    found = Footprints(path, credit=CREDIT)
    only_buildings = osmium.filter.KeyFilter("building", "building:part")
    factory = osmium.geom.WKBFactory()
    outlines = {}  # the ways and relations that are buildings, and whether each was assembled
    suffix = next(one for one in SUFFIXES if path.name.lower().endswith(one))
    try:
        file = osmium.io.File(str(path), suffix.removeprefix("."))
        for thing in (
            osmium.FileProcessor(file).with_areas(only_buildings).with_filter(only_buildings)
        ):
            tags = dict(thing.tags)
            if thing.is_area():
                name = f"{'way' if thing.from_way() else 'relation'} {thing.orig_id()}"
                if is_building(tags) and thing.num_rings()[0]:
                    outlines[name] = True
                    found.add(name, shapely.from_wkb(factory.create_multipolygon(thing)), tags)
            elif thing.is_node() or not is_building(tags):
                found.other_features += 1
            elif thing.is_way() or tags.get("type") == "multipolygon":
                outlines.setdefault(f"{'way' if thing.is_way() else 'relation'} {thing.id}", False)
    except RuntimeError as error:
        raise InputError(f"{path}: cannot be read as an OpenStreetMap file: {error}") from None
    for name in (name for name, is_assembled in outlines.items() if not is_assembled):
        found.remark(name, "left out, as the outline is open, or cut by the extract's edge")
    return found
