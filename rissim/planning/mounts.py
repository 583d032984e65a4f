"""Candidate places for surfaces, and the scenario that has some of them installed."""

from typing import Any, NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.ris_keys import PER_SURFACE
from rissim.scenario.sites import sites_m

APART_M = 3.0  # the least distance between two surfaces that are placed freely
_GRID_STEPS = 20
_NETWORK_GRID_STEPS = 36
_TURNS_DEG = np.arange(-75, 76, 25)  # from facing the station
_NUDGES_DEG = np.arange(-50, 51, 25)


class Mounts(NamedTuple):
    """(J,) each, but for the (J, 2) places."""

    places_m: Array
    facing_deg: Array
    numbers: Array  # in the scenario's list, whose hardware each has
    cells: Array

    def at(self, index: Any) -> "Mounts":
        return Mounts(*(part[index] for part in self))

    def joined(self, other: "Mounts") -> "Mounts":
        return Mounts(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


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
        apart_m = np.linalg.norm(mounts.places_m[:, None] - chosen.places_m, axis=2)
        return (apart_m < APART_M).any(axis=1)

    def overrides(self, chosen: Mounts) -> dict[str, Any]:
        ris = self._scenario.ris
        alike = {name: getattr(ris, name) for name in PER_SURFACE if name != "facing_deg"}
        return {f"ris.{name}": one[0] for name, one in alike.items() if isinstance(one, tuple)} | {
            "ris.count": len(chosen.cells),
            "ris.use": "all",
            "ris.positions_m": chosen.places_m,
            "ris.facing_deg": _azimuths(chosen.facing_deg) if _has_facing(self._scenario) else (),
            "ris.cell": chosen.cells if self._scenario.cell_count > 1 else (),
        }

    def _at(self, places_m: Array) -> Mounts:
        """Facing their stations. Path loss is not modelled within `min_distance_m` of one."""
        places_m = places_m.round(2) + 0.0
        nearest_m = np.linalg.norm(self._layout.offsets_m(places_m), axis=2).min(axis=1)
        inside = ((self._low_m <= places_m) & (places_m <= self._high_m)).all(axis=1)
        places_m = places_m[inside & (nearest_m >= self._scenario.channel.min_distance_m)]
        numbers = np.zeros(len(places_m), int)
        if not len(places_m):
            return Mounts(places_m, np.zeros(0), numbers, numbers)
        layout = layout_of(self._scenario, Mounts(places_m, np.zeros(0), numbers, numbers[:0]))
        return Mounts(places_m, layout.surfaces.facing_deg, numbers, layout.surfaces.owner)


def layout_of(scenario: Scenario, mounts: Mounts) -> Layout:
    """With a surface of one element on every mount. Empty facings or cells get their defaults."""
    heights_m = np.resize(scenario.ris.height_m, max(scenario.ris.count, 1))
    listed = {
        "count": len(mounts.numbers),
        "use": "all",
        "elements": 1,
        "positions_m": tuple(map(tuple, mounts.places_m.tolist())),
        "height_m": tuple(heights_m[mounts.numbers % len(heights_m)].tolist()),
        "facing_deg": tuple(mounts.facing_deg.tolist()),
        "cell": tuple(mounts.cells.tolist()),
    }
    return Layout(scenario.model_copy(update={"ris": scenario.ris.model_copy(update=listed)}))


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
