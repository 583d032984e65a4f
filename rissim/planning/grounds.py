"""Where to look for mounts: a scenario's own list, a grid over open ground, or the walls."""

from typing import Any

import numpy as np

from rissim.channel.antennas import unit_vectors
from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.walls import LEAST_COSINE, along_walls
from rissim.planning.mounts import APART_M, Mounts, clashes, layout_of
from rissim.scenario import Scenario
from rissim.scenario.ris_keys import PER_SURFACE
from rissim.scenario.sites import sites_m

_MOST_ON_WALLS = 2000
_WALL_PLACES_A_BATCH = 5000
_WALL_STEP_M = 15.0  # places on walls that are nearer than this count as one choice
_WEAKEST_HOP = 0.1  # a panel may serve any cell that reaches it with this share of the strongest
_GRID_STEPS = 20
_NETWORK_GRID_STEPS = 36
_TURNS_DEG = np.arange(-75, 76, 25)  # from facing the station
_NUDGES_DEG = np.arange(-50, 51, 25)


class ListedSites:
    """The scenario's own surfaces. Those with a pattern and no stated facing may be turned."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        listed = Layout(scenario).surfaces
        ris = scenario.ris
        self._facing_deg = listed.facing_deg
        self.is_adjustable = (
            _has_facing(scenario) and ris.facing_deg == () and bool(ris.positions_m)
        )
        mounts = Mounts(listed.positions_m, listed.facing_deg, listed.numbers, listed.owner)
        self.mounts = _turned(mounts) if self.is_adjustable else mounts

    def around(self, mount: Mounts, reach: float) -> Mounts:
        return _turned(mount, reach * _NUDGES_DEG)

    def clash(self, mounts: Mounts, chosen: Mounts) -> Array:
        return np.isin(mounts.numbers, chosen.numbers)

    def overrides(self, chosen: Mounts) -> dict[str, Any]:
        if not self.is_adjustable:
            return {"ris.use": chosen.numbers}
        facing_deg = self._facing_deg.copy()
        facing_deg[chosen.numbers] = chosen.facing_deg
        return {"ris.use": chosen.numbers, "ris.facing_deg": _azimuths(facing_deg)}


class OpenGround:
    """A grid over the ground and the users. Its points may then be moved."""

    is_adjustable = True

    def __init__(self, scenario: Scenario, users_m: Array) -> None:
        _check_open(scenario)
        self._scenario = scenario
        self._layout = Layout(scenario)
        corners_m = np.vstack([users_m, sites_m(scenario)])
        if not (scenario.network.rings or scenario.mobility.model == "trace"):
            corners_m = np.vstack(
                [corners_m, scenario.area.side_m / 2 * np.array([[-1, -1], [1, 1]])]
            )
        margin_m = scenario.channel.min_distance_m * (np.ptp(corners_m, axis=0) < 4 * APART_M)
        self._low_m = corners_m.min(axis=0) - margin_m
        self._high_m = corners_m.max(axis=0) + margin_m
        steps = _GRID_STEPS if scenario.cell_count == 1 else _NETWORK_GRID_STEPS
        self.step_m = float((self._high_m - self._low_m).max() / steps)
        lines_m = (
            np.linspace(low_m, high_m, 2 * max(round((high_m - low_m) / self.step_m), 1) + 1)[1::2]
            for low_m, high_m in zip(self._low_m, self._high_m, strict=True)
        )
        mounts = self._at(np.stack(np.meshgrid(*lines_m), -1).reshape(-1, 2))
        self.mounts = _turned(mounts) if _has_facing(scenario) else mounts

    def around(self, mount: Mounts, reach: float) -> Mounts:
        """One mount's neighbours, at this share of the grid's steps in place and facing."""
        angles = np.pi / 8 * np.arange(16)
        ring_m = reach * self.step_m * np.c_[np.cos(angles), np.sin(angles)]
        moved = self._at(np.vstack([mount.places_m, mount.places_m + ring_m]))
        if not _has_facing(self._scenario):
            return moved
        moved = moved._replace(facing_deg=np.full(len(moved.cells), mount.facing_deg[0]))
        return _turned(moved, reach * _NUDGES_DEG)

    def clash(self, mounts: Mounts, chosen: Mounts) -> Array:
        return clashes(self._layout, mounts, chosen)

    def overrides(self, chosen: Mounts) -> dict[str, Any]:
        facing_deg = _azimuths(chosen.facing_deg) if _has_facing(self._scenario) else ()
        return _installed(self._scenario, chosen, facing_deg)

    def _at(self, places_m: Array) -> Mounts:
        """Facing their stations. Path loss is not modelled within `min_distance_m` of one."""
        places_m = places_m.round(2) + 0.0
        nearest_m = np.linalg.norm(self._layout.offsets_m(places_m), axis=2).min(axis=1)
        inside = ((self._low_m <= places_m) & (places_m <= self._high_m)).all(axis=1)
        if town := self._layout.town:
            inside &= town.at(places_m)[1] == 0
        places_m = places_m[inside & (nearest_m >= self._scenario.channel.min_distance_m)]
        numbers = np.zeros(len(places_m), int)
        if not len(places_m):
            return Mounts(places_m, np.zeros(0), numbers, numbers)
        layout = layout_of(self._scenario, Mounts(places_m, np.zeros(0), numbers, numbers[:0]))
        return Mounts(places_m, layout.surfaces.facing_deg, numbers, layout.surfaces.owner)


class Walls:
    """The outer faces of buildings. Panels hang flat on them, where a station sees them."""

    is_adjustable = False
    step_m = _WALL_STEP_M

    def __init__(self, scenario: Scenario, needs_sight: bool) -> None:
        _check_open(scenario)
        self._scenario = scenario
        self._layout = Layout.without_surfaces(scenario)
        height_m = float(np.ravel(scenario.ris.height_m)[0])
        mounts = self._outer_faces(height_m)
        if needs_sight and len(mounts.cells):
            starts = range(0, len(mounts.cells), _WALL_PLACES_A_BATCH)
            lit = [self._lit(mounts.at(np.s_[n : n + _WALL_PLACES_A_BATCH])) for n in starts]
            mounts = Mounts(*map(np.concatenate, zip(*lit, strict=True)))
        if not len(mounts.cells):
            raise InputError(
                f"ris.height_m: the area has no wall {'that a station sees ' * needs_sight}at "
                f"{height_m:g} m"
            )
        self.mounts = mounts.at(np.s_[:: 1 + (len(mounts.cells) - 1) // _MOST_ON_WALLS])

    def clash(self, mounts: Mounts, chosen: Mounts) -> Array:
        return clashes(self._layout, mounts, chosen)

    def overrides(self, chosen: Mounts) -> dict[str, Any]:
        return _installed(self._scenario, chosen, _azimuths(chosen.facing_deg))

    def _outer_faces(self, height_m: float) -> Mounts:
        layout = self._layout
        if not (town := layout.town):
            raise InputError("candidates: there are no walls without area.buildings")
        reach_m = self._scenario.area.side_m / 2
        is_near = (abs(town.walls_m).max(axis=2) <= reach_m).any(axis=1)
        walls_m = town.walls_m[is_near & (town.wall_heights_m > height_m)]
        points_m, normals = along_walls(walls_m, height_m)
        places_m = points_m[:, :2].round(2) + 0.0
        nearest_m = np.linalg.norm(layout.offsets_m(places_m), axis=2).min(axis=1)
        is_free = town.at(places_m)[1] < height_m
        is_free &= abs(places_m).max(axis=1) <= reach_m
        is_free &= nearest_m >= self._scenario.channel.min_distance_m
        facing_deg = _azimuths(np.degrees(np.arctan2(normals[:, 1], normals[:, 0])))
        zeros = np.zeros(len(places_m), int)
        return Mounts(places_m, facing_deg, zeros, zeros).at(is_free)

    def _lit(self, mounts: Mounts) -> Mounts:
        """A copy of each mount for every cell that lights it well."""
        propagation = Propagation(layout_of(self._scenario, mounts))
        ways = unit_vectors(-propagation.hop_vectors_m)
        facing = np.radians(mounts.facing_deg)[:, None]
        cosines = ways[..., 0] * np.cos(facing) + ways[..., 1] * np.sin(facing)
        powers = propagation.first_hops_in_sight * self._layout.stations.max_power_w
        powers *= cosines > LEAST_COSINE
        rows, cells = np.nonzero(powers > _WEAKEST_HOP * powers.max(axis=1, keepdims=True))
        return mounts.at(rows)._replace(cells=cells)


Ground = ListedSites | OpenGround | Walls


def _installed(scenario: Scenario, chosen: Mounts, facing_deg: Any) -> dict[str, Any]:
    """The overrides that put alike surfaces on these mounts, in place of the scenario's own."""
    alike = {name: getattr(scenario.ris, name) for name in PER_SURFACE if name != "facing_deg"}
    return {f"ris.{name}": one[0] for name, one in alike.items() if isinstance(one, tuple)} | {
        "ris.count": len(chosen.cells),
        "ris.use": "all",
        "ris.positions_m": chosen.places_m,
        "ris.facing_deg": facing_deg,
        "ris.cell": chosen.cells if scenario.cell_count > 1 else (),
    }


def _has_facing(scenario: Scenario) -> bool:
    return scenario.channel.is_statistical and scenario.ris.pattern == "cosine"


def _turned(mounts: Mounts, turns_deg: Array = _TURNS_DEG) -> Mounts:
    copies = mounts.at(np.arange(len(mounts.cells)).repeat(len(turns_deg)))
    return copies._replace(facing_deg=(mounts.facing_deg[:, None] + turns_deg).ravel())


def _azimuths(degrees: Array) -> Array:
    return ((degrees + 180) % 360 - 180).round(1)


def _check_open(scenario: Scenario) -> None:
    if not scenario.channel.is_statistical:
        raise InputError(
            f"candidates: a grid needs a statistical channel.model; {scenario.channel.model!r} has "
            "channels only for the surfaces that it lists"
        )
    for name in (name for name in PER_SURFACE if name != "facing_deg"):
        if isinstance(values := getattr(scenario.ris, name), tuple) and len(set(values)) != 1:
            raise InputError(
                f"ris.{name}: a grid needs one value for all surfaces. To choose among unlike "
                'ones, list them in ris.positions_m, and give candidates = "listed".'
            )
