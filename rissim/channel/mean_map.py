"""Mean gains from every cell to places outdoors, with no random part, on any channel model."""

from typing import NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.channel.sources.channels import mean_direct_gains
from rissim.errors import InputError
from rissim.io.path_map import read_layout, read_rays
from rissim.model.arrays import Array
from rissim.scenario import Scenario

_LINKS_A_BATCH = 250_000
_SPEED_OF_LIGHT_MPS = 299_792_458.0  # exactly, as a tracer's delays are
# A traced path is the line of sight if its length and its amplitude are this near to free space's.
_LOS_LENGTH_SHARE = 2e-3
_LOS_AMPLITUDE = 0.9


class MeanMap(NamedTuple):
    """(n, C) each."""

    gains: Array  # from one antenna
    los: Array | None  # None where the model leaves it to chance, or does not say


def mean_map(scenario: Scenario, places_m: Array) -> MeanMap:
    """On a traced site, each place counts as its nearest point of the map."""
    model = scenario.channel.model
    if model == "file":
        raise InputError('channel.model: a channel "file" has no places, so it has no coverage')
    if model == "paths":
        return _traced(scenario, places_m)
    if not scenario.channel.is_statistical:
        return MeanMap(mean_direct_gains(Layout(scenario), places_m), None)
    propagation = Propagation(Layout.without_surfaces(scenario))
    batches_m = np.array_split(places_m, 1 + len(places_m) * scenario.cell_count // _LINKS_A_BATCH)
    if propagation.has_buildings:
        links = [propagation.unshadowed_gains(batch_m) for batch_m in batches_m]
        return MeanMap(
            np.vstack([one.direct for one in links]), np.vstack([one.los for one in links])
        )
    return MeanMap(np.vstack([_over_both_states(propagation, one) for one in batches_m]), None)


def _over_both_states(propagation: Propagation, places_m: Array) -> Array:
    """The mean in decibels over line of sight and its absence."""
    seen = propagation.median_gains(places_m, los=True).direct
    hidden = propagation.median_gains(places_m, los=False).direct
    chance = propagation.los_probabilities(places_m)
    return seen**chance * hidden ** (1 - chance)


def _traced(scenario: Scenario, places_m: Array) -> MeanMap:
    traced = read_layout(scenario.channel.file)
    all_rays = read_rays(traced.path)[0]
    points, rows = np.unique(traced.tree.query(places_m)[1], return_inverse=True)
    wavelength_m = _SPEED_OF_LIGHT_MPS / traced.carrier_hz
    gains = []
    los = []
    for cell, array in enumerate(Layout(scenario).station_arrays):
        rays = all_rays.at((points, cell))
        amplitudes = abs(rays.gain).astype(float)
        powers = amplitudes**2 * array.gain(rays.departure)
        gains.append(powers.sum(axis=1) * array.vertical_amplitudes[0] ** 2)
        straight_m = np.linalg.norm(traced.points_m[points] - traced.sites_m[cell], axis=1)[:, None]
        is_straight = _SPEED_OF_LIGHT_MPS * rays.delay_s < straight_m * (1 + _LOS_LENGTH_SHARE)
        is_strong = amplitudes > _LOS_AMPLITUDE * wavelength_m / (4 * np.pi * straight_m)
        los.append((is_straight & is_strong).any(axis=1))
    return MeanMap(np.column_stack(gains)[rows], np.column_stack(los)[rows])
