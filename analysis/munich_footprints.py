"""Makes the buildings of `munich-city` from Sionna RT's Munich scene. It needs the `rt` extra.

    python analysis/munich_footprints.py rissim/scenario/builtin/munich-city.geojson

A footprint is a building's outline from above. Its height is halfway between the eaves and the
highest point of the roof.
"""

import argparse
import importlib.util
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import shapely

from rissim.io.geography import unproject_deg

CENTRE_M = np.array([35.0, 70.0])  # in the scene; the centre of the traced map `munich` too
HALF_SIDE_M = 320.0
# The scene states no coordinates. This puts its Frauenkirche about where the real one is.
CENTRE_DEG = (48.1386, 11.5765)
CREDIT = "From Sionna RT's Munich scene; map data (c) OpenStreetMap contributors, ODbL"


def triangles_m(path: Path) -> np.ndarray:
    """(n, 3, 3)."""
    import mitsuba

    mitsuba.set_variant("scalar_rgb")
    mesh = mitsuba.load_dict({"type": "ply", "filename": str(path)})
    corners_m = np.array(mesh.vertex_positions_buffer(), float).reshape(-1, 3)
    return corners_m[np.array(mesh.faces_buffer()).reshape(-1, 3)] - [*CENTRE_M, 0]


def features(faces_m: np.ndarray) -> list[dict]:
    """One for each separate part of a building."""
    flat = shapely.polygons(faces_m[..., :2])
    is_roof = (shapely.area(flat) > 1e-3) & (faces_m[..., 2].min(axis=1) > 1)
    outline = shapely.union_all(shapely.buffer(flat[is_roof], 0.05, join_style="mitre"))
    found = []
    for part in shapely.get_parts(outline.buffer(-0.05, join_style="mitre").simplify(0.2)):
        if part.area < 4 or abs(np.array(part.centroid.coords)).max() > HALF_SIDE_M:
            continue
        roof_m = faces_m[is_roof & shapely.intersects(flat, part.buffer(-0.2)), :, 2]
        if not roof_m.size:
            continue
        in_degrees = shapely.transform(part, lambda at: unproject_deg(at, CENTRE_DEG).round(6))
        height_m = round(float(roof_m.min() + roof_m.max()) / 2, 1)
        geometry = shapely.geometry.mapping(in_degrees)
        found.append({"type": "Feature", "properties": {"height": height_m}, "geometry": geometry})
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    if not importlib.util.find_spec("mitsuba"):
        print("No buildings were made. In a clone of rissim, run: pip install '.[rt]'")
        return
    sionna = importlib.util.find_spec("sionna").submodule_search_locations[0]
    by_building = defaultdict(list)
    for path in sorted(Path(sionna, "rt/scenes/munich/meshes").glob("*.ply")):
        if path.stem != "ground":
            by_building[path.stem.partition("-itu_")[0]].append(triangles_m(path))
    found = [one for parts in by_building.values() for one in features(np.vstack(parts))]
    lines = ",\n".join(json.dumps(one, separators=(",", ":")) for one in found)
    head = f'{{"type":"FeatureCollection","copyright":{json.dumps(CREDIT)},"features":['
    out.write_text(f"{head}\n{lines}\n]}}\n")
    print(f"{len(found)} buildings, in {out}")


if __name__ == "__main__":
    main()
