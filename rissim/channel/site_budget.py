"""A site's link budget, and its margins to what physics allows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS, dbm_to_w, to_db
from rissim.scenario import Scenario
from rissim.scenario.sections import Channel, thermal_noise_dbm

_MOST_KINDS = 6  # of cells, in the table
_ROUNDING_DB = 0.5  # a margin that is short by less is not worth a warning


class SurfaceBudgets(NamedTuple):
    """Mean gains in dB, (R,) each, for a user who stands right in front of each surface."""

    first_hop_db: Array
    second_hop_db: Array
    array_db: Array  # of all elements, aligned
    direct_db: Array  # with no line of sight, and blocked if users ever are

    @property
    def reflected_db(self) -> Array:
        return self.first_hop_db + self.second_hop_db + self.array_db

    @classmethod
    def of(cls, layout: Layout) -> "SurfaceBudgets":
        scenario = layout.scenario
        surfaces = layout.surfaces
        propagation = Propagation(layout)
        facing = np.radians(surfaces.facing_deg)
        ahead_m = scenario.channel.min_distance_m * np.c_[np.cos(facing), np.sin(facing)]
        places_m = surfaces.positions_m + ahead_m
        direct = propagation.median_gains(places_m, los=False).direct
        blocked_db = scenario.blockage.loss_db if scenario.blockage.fraction else 0.0
        return cls(
            to_db(propagation.own_first_hops),
            to_db(propagation.median_gains(places_m, los=True).second_hops.diagonal()),
            2 * to_db(surfaces.elements),
            to_db(direct[np.arange(surfaces.size), surfaces.owner]) - blocked_db,
        )


def budget_rows(layout: Layout) -> list[tuple[str, str]]:
    """The budget as a table for people."""
    scenario = layout.scenario
    channel = layout.scenario.channel
    floor_dbm = thermal_noise_dbm(channel.bandwidth_hz)
    each_dbm = [station.bs.max_power_dbm for station in layout.stations.rows]
    powers_dbm = {min(each_dbm), max(each_dbm)}
    rows = [
        ("Band", f"{channel.bandwidth_hz / 1e6:g} MHz at {channel.carrier_hz / 1e9:g} GHz"),
        ("Transmit power", " to ".join(f"{dbm:g}" for dbm in sorted(powers_dbm)) + " dBm"),
        (
            "Noise",
            f"{channel.noise_dbm:g} dBm, which is {_above(channel.noise_dbm - floor_dbm)} "
            f"the thermal floor of {floor_dbm:.1f} dBm",
        ),
    ]
    if channel.is_statistical:
        rows += _direct_rows(layout)
    if channel.is_statistical and layout.surfaces.size and not scenario.relay.enabled:
        rows += _surface_rows(layout)
    return rows


def physics_warnings(layout: Layout) -> Iterator[str]:
    scenario = layout.scenario
    channel = layout.scenario.channel
    noises_dbm = {"channel.noise_dbm": channel.noise_dbm}
    if set(scenario.ris.kinds) - {"passive"} and scenario.ris.noise_dbm not in ("auto", -np.inf):
        noises_dbm["ris.noise_dbm"] = float(scenario.ris.noise_dbm)
    floor_dbm = thermal_noise_dbm(channel.bandwidth_hz)
    for key, noise_dbm in noises_dbm.items():
        if noise_dbm < floor_dbm - _ROUNDING_DB:
            yield (
                f"{key} = {noise_dbm:g} is {floor_dbm - noise_dbm:.1f} dB below the thermal noise "
                f"in {channel.bandwidth_hz / 1e6:g} MHz, so rates are higher than any receiver's. "
                f"Set it to {floor_dbm:.1f} plus the noise figure."
            )
    models = {station.channel_model for station in layout.stations.rows}
    if "power-law" in models and _is_carrier_set(channel):
        yield from _power_law_warnings(layout)
    if models & {"umi", "uma"} and layout.surfaces.size:
        yield from _element_gain_warnings(scenario)


def useless_surface_warnings(layout: Layout) -> Iterator[str]:
    """Compare each surface's best case with the direct path at its worst."""
    scenario = layout.scenario
    budgets = SurfaceBudgets.of(layout)
    beamed_w = (layout.stations.max_power_w * layout.stations.antennas)[layout.surfaces.owner]
    noise_db = to_db(dbm_to_w(scenario.channel.noise_dbm) / beamed_w)
    rival_db = np.maximum(budgets.direct_db, noise_db)
    best = int((budgets.reflected_db - rival_db).argmax())
    if (shortfall_db := rival_db[best] - budgets.reflected_db[best]) > 30:
        is_direct = budgets.direct_db[best] > noise_db[best]
        yield (
            f"no surface can matter. Link budget for a user beside one: {_terms(budgets, best)}, "
            f"which is {shortfall_db:.0f} dB below "
            f"{'the direct path' if is_direct else 'the noise at full power'} "
            f"({rival_db[best]:.1f} dB)."
        )


def _direct_rows(layout: Layout) -> list[tuple[str, str]]:
    """For the first cell of each kind, to a user who stands ahead of it."""
    scenario = layout.scenario
    distance_m = _typical_m(scenario)
    propagation = Propagation(Layout.without_surfaces(scenario))
    kinds: dict[tuple[object, ...], int] = {}
    for cell, station in enumerate(layout.stations.rows):
        kinds.setdefault((station.bs, station.channel_model, station.is_sector), cell)
    rows = []
    for cell in list(kinds.values())[:_MOST_KINDS]:
        station = layout.stations.rows[cell]
        name = f"Direct link of cell {station.name}" if len(kinds) > 1 else "Direct link"
        bearing = np.radians(station.bearing_deg)
        place_m = station.position_m + distance_m * np.array([[np.cos(bearing), np.sin(bearing)]])
        cases = {name: True}
        if station.channel_model != "power-law" and scenario.channel.line_of_sight == "random":
            cases = {f"{name}, LOS": True, f"{name}, NLOS": False}
        for case, los in cases.items():
            gain_db = to_db(propagation.median_gains(place_m, los).direct[0, cell])
            power_dbm = station.bs.max_power_dbm
            snr_db = gain_db + power_dbm - scenario.channel.noise_dbm
            reach = f"{gain_db:.1f} dB at {distance_m:.0f} m"
            rows.append((case, f"{reach}; {power_dbm:g} dBm gives an SNR of {snr_db:.1f} dB"))
    free_db = _free_space_db(scenario.channel, distance_m)
    words = f"{free_db:.1f} dB at {distance_m:.0f} m, between isotropic antennas"
    return [*rows, ("Free space", words)]


def _surface_rows(layout: Layout) -> list[tuple[str, str]]:
    """For the surface whose first hop is strongest."""
    scenario = layout.scenario
    budgets = SurfaceBudgets.of(layout)
    best = int(budgets.first_hop_db.round(6).argmax())
    distance_m = _first_hops_m(layout)[best]
    cell = layout.surfaces.owner[best]
    antenna_db = to_db(layout.station_gains(Propagation(layout).hop_vectors_m)[best, cell])
    hop_db = budgets.first_hop_db[best] - antenna_db
    antenna = f"; the station's antenna adds {antenna_db:.1f} dB" if antenna_db else ""
    limit_db = _free_space_db(scenario.channel, distance_m) + _aperture_db(scenario)
    name = f"Surface {layout.surfaces.numbers[best]}"
    return [
        (
            f"{name}, first hop",
            f"{hop_db:.1f} dB at {distance_m:.0f} m, which is {_above(hop_db - limit_db)} "
            f"the free-space limit of {limit_db:.1f} dB{antenna}",
        ),
        (f"{name}, to a user beside it", _terms(budgets, best)),
    ]


def _power_law_warnings(layout: Layout) -> Iterator[str]:
    scenario = layout.scenario
    channel = layout.scenario.channel
    typical_m = _typical_m(scenario)
    at_carrier = f"at channel.carrier_hz = {channel.carrier_hz / 1e9:g} GHz"
    direct_db = channel.direct_gain_db - channel.direct_exponent * to_db(typical_m)
    excess_db = direct_db - channel.direct_loss_db - _free_space_db(channel, typical_m)
    if excess_db > _ROUNDING_DB:
        yield (
            f"the direct link of {typical_m:.0f} m is {excess_db:.1f} dB stronger than free space "
            f"{at_carrier}. Unless that is an antenna's gain, lower channel.direct_gain_db."
        )
    if not layout.surfaces.size:
        return
    distances_m = np.r_[_first_hops_m(layout), typical_m]
    hops_db = channel.ris_gain_db - channel.ris_exponent * to_db(distances_m)
    hops_db += scenario.ris.element_gain_db
    if scenario.ris.pattern == "cosine":
        hops_db += _aperture_db(scenario)
    excesses_db = hops_db - _free_space_db(channel, distances_m) - _aperture_db(scenario)
    if excesses_db[worst := excesses_db.argmax()] > _ROUNDING_DB:
        yield (
            f"a surface's hop of {distances_m[worst]:.0f} m is {excesses_db[worst]:.1f} dB "
            f"stronger than free space and an element's area allow {at_carrier}. Set "
            f"channel.ris_gain_db to {channel.ris_gain_db - excesses_db[worst]:.1f} or less."
        )


def _element_gain_warnings(scenario: Scenario) -> Iterator[str]:
    """TR 38.901's line of sight is about free space, so only the element's gain can beat it."""
    ris = scenario.ris
    aperture_db = _aperture_db(scenario)
    if ris.pattern != "cosine" and ris.element_gain_db > max(aperture_db, 0) + _ROUNDING_DB:
        yield (
            f"ris.element_gain_db = {ris.element_gain_db:g} is more than the {aperture_db:.1f} dB "
            "that an element's area allows. See ris.spacing_wavelengths."
        )


def _is_carrier_set(channel: Channel) -> bool:
    """A file that lists every key, as a run's folder does, says nothing of what was chosen."""
    given = channel.model_fields_set
    every = Channel.model_fields
    is_listed = "carrier_hz" in given and len(given) < len(every)
    return is_listed or channel.carrier_hz != every["carrier_hz"].default


def _free_space_db(channel: Channel, distance_m: Array | float) -> Array:
    """Friis's gain between isotropic antennas."""
    return 2 * to_db(SPEED_OF_LIGHT_MPS / (4 * np.pi * channel.carrier_hz * distance_m))


def _aperture_db(scenario: Scenario) -> float:
    """The most gain that one element's area can have."""
    return to_db(4 * np.pi * scenario.ris.spacing_wavelengths**2)


def _first_hops_m(layout: Layout) -> Array:
    return np.linalg.norm(layout.surfaces.local_m, axis=1).clip(
        min=layout.scenario.channel.min_distance_m
    )


def _typical_m(scenario: Scenario) -> float:
    """About how far a user is from a station."""
    width_m = scenario.network.spacing_m if scenario.network.rings else scenario.area.side_m
    return max(width_m / 3, scenario.channel.min_distance_m)


def _terms(budgets: SurfaceBudgets, surface: int) -> str:
    first_db, second_db, array_db, _ = (column[surface] for column in budgets)
    return (
        f"first hop {first_db:.1f} dB, second hop {second_db:.1f} dB, "
        f"aligned elements +{array_db:.1f} dB, in all {budgets.reflected_db[surface]:.1f} dB"
    )


def _above(margin_db: float) -> str:
    return f"{abs(margin_db):.1f} dB {'above' if margin_db >= 0 else 'below'}"
