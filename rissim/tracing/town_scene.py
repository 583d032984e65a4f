"""A scene for the tracer from a file of buildings: concrete prisms on flat ground."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rissim.model.arrays import Array

if TYPE_CHECKING:
    from rissim.model.town import Town

_GROUND_MARGIN_M = 500.0
_SCENE = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.3"/>
  </bsdf>
  <shape type="ply" id="town">
    <string name="filename" value="town.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="concrete" name="bsdf"/>
  </shape>
</scene>
"""


def write_scene(town: "Town", folder: Path) -> Path:
    """Mitsuba's XML file, with its mesh beside it."""
    triangles_m = np.concatenate([_walls_m(town), _roofs_m(town), _ground_m(town)])
    # Faces must share their corners, or the tracer finds no edge to diffract on.
    corners_m, faces = np.unique(triangles_m.reshape(-1, 3), axis=0, return_inverse=True)
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(corners_m)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(triangles_m)}\nproperty list int int vertex_indices\nend_header\n"
    )
    rows = np.c_[np.full(len(triangles_m), 3), faces.reshape(-1, 3)]
    mesh = header.encode() + corners_m.astype("<f4").tobytes() + rows.astype("<i4").tobytes()
    (folder / "town.ply").write_bytes(mesh)
    (scene := folder / "town.xml").write_text(_SCENE)
    return scene


def _walls_m(town: "Town") -> Array:
    """(2 G, 3, 3), anticlockwise from outside."""
    feet_m = np.pad(town.walls_m, ((0, 0), (0, 0), (0, 1)))
    tops_m = feet_m + town.wall_heights_m[:, None, None] * [0, 0, 1]
    quads_m = np.concatenate([feet_m, tops_m[:, ::-1]], axis=1)
    return quads_m[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def _roofs_m(town: "Town") -> Array:
    import shapely

    meshes = shapely.constrained_delaunay_triangles(town.footprints)
    triangles, owners = shapely.get_parts(meshes, return_index=True)
    corners_m = shapely.get_coordinates(shapely.orient_polygons(triangles)).reshape(-1, 4, 2)
    heights_m = np.broadcast_to(town.heights_m[owners, None, None], (len(owners), 3, 1))
    return np.concatenate([corners_m[:, :3], heights_m], axis=2)


def _ground_m(town: "Town") -> Array:
    reach_m = abs(town.walls_m).max() + _GROUND_MARGIN_M
    square_m = reach_m * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    return square_m[[[0, 1, 2], [0, 2, 3]]]
