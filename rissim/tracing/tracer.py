"""The child process of `rissim trace`. Only this and `candidates` use Sionna RT."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
import sionna.rt as rt

from rissim.errors import InputError, did_you_mean
from rissim.io.path_map import MOST_SEGMENTS, ONE_STATION, SEVERAL_STATIONS, Rays
from rissim.model.arrays import Array
from rissim.tracing import map_geometry, wall_mounts
from rissim.tracing.candidates import indirect_solver
from rissim.tracing.launch import MARK
from rissim.tracing.site import Site, SurfaceMount

# The size of a batch bounds memory, and has no effect on the paths.
_POINTS_A_CALL = 100
_POINTS_TIMES_RAYS_A_CALL = 2 * 10**7
_CITIES = ("munich", "etoile", "florence", "san_francisco")
_CITY_CREDIT = "map data (c) OpenStreetMap contributors, ODbL"


def make_map(site: Site, scene_name: str, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """`scene_name` is the site's own, or the file that was made from its buildings."""
    scene = _load(site.model_copy(update={"scene": scene_name}))
    cells = len(site.bs)
    stations_m = np.array([station.position_m for station in site.bs])
    origin_m = np.r_[(stations_m[:, :2].min(axis=0) + stations_m[:, :2].max(axis=0)) / 2, 0]
    triangles_m = _triangles_m(scene) - origin_m
    walls_m = map_geometry.walls_m(triangles_m, site.user_height_m, site.side_m)
    points_m = map_geometry.street_points_m(
        site, walls_m, lambda at: _open_air(scene, at + origin_m)
    )
    if site.propose:
        site = _with_proposals(site, scene, triangles_m, points_m, origin_m)
    sites_m = np.array([mount.position_m for mount in (*site.bs, *site.ris)])
    facing_deg = np.array([mount.facing_deg for mount in (*site.bs, *site.ris)])
    a_call = min(_POINTS_A_CALL, _POINTS_TIMES_RAYS_A_CALL // site.rays)
    batches = np.array_split(points_m + origin_m, -(-len(points_m) // a_call))
    # Stations are traced as omnidirectional, so the sectors of a mast share one trace.
    sources: list[tuple[Any, float | None]] = [(one.position_m, None) for one in site.bs]
    sources += [(one.position_m, facing_deg[cells + n]) for n, one in enumerate(site.ris)]
    progress(0, total := len(points_m) * len(set(sources)))
    traced = {}
    done = 0
    for source_m, front_deg in dict.fromkeys(sources):
        found = []
        solve = _solver(scene, site, np.array(source_m))
        for batch_m in batches:
            found.append(map_geometry.strongest(solve(batch_m), site, front_deg))
            progress(done := done + len(batch_m), total)
        traced[source_m, front_deg] = [np.concatenate(part) for part in zip(*found, strict=True)]
    by_site = [traced[source] for source in sources]
    rays = Rays(*(np.stack(part, axis=1) for part in zip(*by_site, strict=True)))
    to_all = {at_m: _hops(scene, site, at_m) for at_m in {one.position_m for one in site.bs}}
    by_station = [to_all[one.position_m] for one in site.bs]
    hops = Rays(*(np.stack(part) for part in zip(*by_station, strict=True)))
    owners = map_geometry.owners(hops, site)
    hops = hops.at((owners, np.arange(len(owners))))
    credit = site.credit or (_CITY_CREDIT if site.scene in _CITIES else "")
    return {
        "format_version": SEVERAL_STATIONS if cells > 1 else ONE_STATION,
        **({"surface_cell": owners} if cells > 1 else {}),
        "carrier_hz": site.carrier_hz,
        "credit": "; ".join(filter(None, [f"Traced with Sionna RT {rt.__version__}", credit])),
        "settings": site.model_copy(update={"scene": Path(site.scene).name}).to_json(),
        "spacing_m": site.spacing_m,
        "sites_m": sites_m - origin_m,
        "facing_deg": facing_deg,
        "points_m": points_m,
        "outlines_m": map_geometry.within(walls_m, site.side_m / 2)[:MOST_SEGMENTS].astype(
            np.float32
        ),
        **map_geometry.compact(rays)._asdict(),
        **{f"hop_{name}": part for name, part in hops._asdict().items()},
    }


def _with_proposals(
    site: Site, scene: Any, triangles_m: Array, points_m: Array, origin_m: Array
) -> Site:
    """The site with its proposed surfaces listed after its own."""
    walls_m = map_geometry.walls_m(triangles_m, site.propose_height_m, site.side_m)
    places_m, facing_deg = wall_mounts.propose(
        map_geometry.within(walls_m, site.side_m / 2) + origin_m[:2],
        site.propose_height_m,
        np.array([station.position_m for station in site.bs]),
        points_m + origin_m,
        partial(_sees, scene),
        site.propose,
    )
    proposed = (
        SurfaceMount(position_m=(x_m, y_m, z_m), facing_deg=facing, cell=None)
        for (x_m, y_m, z_m), facing in zip(
            places_m.round(2).tolist(), facing_deg.round(1).tolist(), strict=True
        )
    )
    return site.model_copy(update={"ris": (*site.ris, *proposed), "propose": 0})


def _sees(scene: Any, from_m: Array, to_m: Array) -> Array:
    from_m, to_m = np.broadcast_arrays(from_m, to_m)
    if not from_m.size:
        return np.zeros(from_m.shape[:-1], bool)
    starts_m, ways_m = (one.reshape(-1, 3).T.astype(np.float32) for one in (from_m, to_m - from_m))
    lengths_m = np.linalg.norm(ways_m, axis=0) + np.float32(1e-6)
    ray: Any = mi.Ray3f(mi.Point3f(starts_m), mi.Vector3f(ways_m / lengths_m))
    ray.maxt = mi.Float(lengths_m)
    return ~scene.mi_scene.ray_test(ray).numpy().reshape(from_m.shape[:-1])


def _load(site: Site) -> Any:
    known = {name: path for name, path in vars(rt.scene).items() if str(path).endswith(".xml")}
    if not Path(site.scene).suffix and site.scene not in known:
        raise InputError(f"scene: unknown scene {site.scene!r}. {did_you_mean(site.scene, known)}")
    try:
        scene = rt.load_scene(known.get(site.scene, site.scene))
    except Exception as error:  # Mitsuba and Sionna raise many kinds
        raise InputError(f"scene: {site.scene} cannot be loaded: {error}") from None
    try:
        scene.frequency = site.carrier_hz
    except ValueError as error:
        raise InputError(f"carrier_hz: {error}") from None
    lone = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = lone
    return scene


def _triangles_m(scene: Any) -> Array:
    """The scene's F triangles, shape (F, 3 corners, 3 coordinates)."""
    triangles_m = [np.zeros((0, 3, 3))]
    for mesh in scene.mi_scene.shapes():
        corners_m = mesh.vertex_positions_buffer().numpy().reshape(-1, 3)
        triangles_m.append(corners_m[mesh.faces_buffer().numpy().reshape(-1, 3)])
    return np.concatenate(triangles_m)


def _open_air(scene: Any, points_m: Array) -> Array:
    upwards = mi.Ray3f(mi.Point3f(points_m.T.astype(np.float32)), mi.Vector3f(0, 0, 1))
    return ~scene.mi_scene.ray_test(upwards).numpy()


def _hops(scene: Any, site: Site, station_m: tuple[float, ...]) -> Rays:
    if not site.ris:
        return map_geometry.no_rays(0, site.paths)
    rays = _solver(scene, site, np.array(station_m))(np.array([s.position_m for s in site.ris]))
    reverse = rays._replace(departure=rays.arrival, arrival=rays.departure)
    kept = map_geometry.strongest(reverse, site, np.array([[s.facing_deg] for s in site.ris]))
    return kept._replace(departure=kept.arrival, arrival=kept.departure)


def _solver(scene: Any, site: Site, source_m: Array) -> Callable[[Array], Rays]:
    """A function from (T, 3) targets to their (T, paths found) rays from this source."""
    direct = rt.PathSolver()
    indirect = indirect_solver()

    def solve(targets_m: Array) -> Rays:
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("rissim-source", source_m.tolist()))
        for number, target_m in enumerate(targets_m.tolist()):
            target = rt.Receiver(f"rissim-target-{number}", target_m)
            dr.make_opaque(target.position)  # or each target would compile kernels of its own
            scene.add(target)
        straight = direct(scene, max_depth=0, max_num_paths_per_src=len(targets_m))
        bounced = indirect(
            scene,
            max_depth=site.depth,
            samples_per_src=site.rays,
            diffraction=site.diffraction,
            refraction=False,  # a building is a hollow shell here, which would let waves through
        )
        found = (_rays(paths, site, len(targets_m)) for paths in (straight, bounced))
        return Rays(*(np.concatenate(part, axis=1) for part in zip(*found, strict=True)))

    return solve


def _rays(paths: Any, site: Site, targets: int) -> Rays:
    if not paths.tau.shape[-1]:
        return map_geometry.no_rays(targets, 1)

    def table(tensor: Any) -> Array:
        return tensor.numpy().reshape(targets, -1)

    def directions(zenith: Any, azimuth: Any) -> Array:
        down = table(zenith)
        around = table(azimuth)
        flat = np.sin(down)
        return np.stack([flat * np.cos(around), flat * np.sin(around), np.cos(down)], axis=-1)

    delay_s = table(paths.tau)
    # Sionna's `a` omits this phase.
    carrier = np.exp(-2j * np.pi * site.carrier_hz * delay_s.astype(float))
    gain = (table(paths.a[0]) + 1j * table(paths.a[1])) * carrier
    return Rays(
        np.where(table(paths.valid) & np.isfinite(gain), gain, 0).astype(np.complex64),
        delay_s,
        directions(paths.theta_t, paths.phi_t),
        directions(paths.theta_r, paths.phi_r),
    )


def _say(**message: Any) -> None:
    print(f"\n{MARK}{json.dumps(message)}", flush=True)


def _main(settings: str, out: str, scene: str) -> None:
    site = Site.model_validate_json(settings)
    # An incompatible LLVM fails only when it compiles something, so trace a tiny scene.
    trial = site.model_copy(update={"scene": "simple_reflector", "rays": 1000, "carrier_hz": 3e9})
    _solver(_load(trial), trial, np.array([0.0, 0, 1]))(np.array([[0.1, 0, 1]]))
    _say(ready=True)
    try:
        arrays = make_map(site, scene, lambda *counts: _say(progress=counts))
    except InputError as error:
        _say(error=str(error))
        return
    with Path(out).open("wb") as file:
        np.savez_compressed(file, **arrays)


if __name__ == "__main__":
    _main(*sys.argv[1:])
