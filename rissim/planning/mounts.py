"""Places where something can be installed, and which of them get in each other's way."""

from typing import Any, NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.model.arrays import Array
from rissim.scenario import Scenario

APART_M = 3.0  # the least distance between two panels that are placed freely
_FRONT_M = 10.0  # this far ahead of a panel, another would shade its users...
_FRONT_COSINE = 0.5**0.5  # ...if it is within 45 degrees of its normal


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


def clashes(layout: Layout, mounts: Mounts, chosen: Mounts) -> Array:
    """(J,): whether each is too near a chosen panel, or either of the two is before the other."""
    apart_m = np.linalg.norm(mounts.places_m[:, None] - chosen.places_m, axis=2)
    is_shaded = _shaded(layout, mounts, chosen.places_m)
    shades = _shaded(layout, chosen, mounts.places_m).T
    return ((apart_m < APART_M) | is_shaded | shades).any(axis=1)


def _shaded(layout: Layout, panels: Mounts, others_m: Array) -> Array:
    """(J, n): whether each other place is just ahead of a panel, or on its line to its station."""
    offsets_m = others_m - panels.places_m[:, None]
    apart_m = np.linalg.norm(offsets_m, axis=2)
    facing = np.radians(panels.facing_deg)[:, None]
    ahead_m = offsets_m[..., 0] * np.cos(facing) + offsets_m[..., 1] * np.sin(facing)
    is_ahead = (apart_m < _FRONT_M) & (ahead_m > _FRONT_COSINE * apart_m)
    sites = layout.stations.site[panels.cells]
    hops_m = -layout.offsets_m(panels.places_m)[np.arange(len(sites)), sites][:, None]
    along = ((offsets_m * hops_m).sum(axis=2) / (hops_m**2).sum(axis=2)).clip(0, 1)
    aside_m = np.linalg.norm(offsets_m - along[..., None] * hops_m, axis=2)
    return is_ahead | (aside_m < APART_M / 2)
