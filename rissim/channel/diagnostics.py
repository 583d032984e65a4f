"""Warnings about a site or its channels that are probably not what their author meant."""

from collections.abc import Iterator

import numpy as np

from rissim.channel.propagation import Propagation
from rissim.model import Channels
from rissim.model.units import to_db
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed


def site_warnings(scenario: Scenario, sites: Propagation) -> Iterator[str]:
    numbers, scenario = scenario.installed_surfaces, only_installed(scenario)
    away = numbers[sites.pattern(sites.sites_m[:1], scenario.bs.height_m)[0, 1:] == 0]
    if scenario.ris.pattern == "cosine":
        yield from facing_away(away, "so it reflects nothing. See ris.facing_deg")
        if scenario.ris.element_gain_db > 0:
            yield (
                "the cosine pattern includes an element's aperture gain, and ris.element_gain_db "
                f"adds {scenario.ris.element_gain_db:g} dB more on each hop. Set it to 0."
            )
    elif scenario.ris.facing_deg != ():
        facing = np.radians(scenario.ris_facing_deg)
        behind = (scenario.ris_positions_m * np.c_[np.cos(facing), np.sin(facing)]).sum(axis=1) > 0
        advice = 'yet reflects, as its elements are isotropic. Set ris.pattern = "cosine"'
        yield from facing_away(numbers[behind], advice)
    if scenario.channel.model == "umi" and (outside := list(_outside_umi(scenario))):
        yield f"TR 38.901's urban micro-cell does not cover {'; '.join(outside)}."
    if (
        len(away) < scenario.ris.count
        and not scenario.relay.enabled
        and set(scenario.ris.kinds) == {"passive"}
    ):
        yield from _useless(scenario, sites)


def area_warnings(scenario: Scenario) -> Iterator[str]:
    """Generated users keep to the area, so what lies outside it is likely a slip."""
    if scenario.mobility.model == "trace" or not scenario.channel.is_statistical:
        return
    half_m, users = scenario.area.side_m / 2, scenario.users
    if len(users.positions_m) == users.initial and not users.arrival_rate_hz:
        return
    ris_key = "ris.positions_m" if scenario.ris.positions_m else "ris.ring_radius_m"
    spots_m = np.reshape([spot.center_m for spot in users.hot_spots], (-1, 2))
    for key, thing, places_m in (
        ("users.hot_spots", "hot spot", spots_m),
        (ris_key, "surface", scenario.ris_positions_m),
    ):
        if len(outside := np.flatnonzero(abs(places_m).max(axis=1) > half_m + 1e-6)):
            x_m, y_m = places_m[outside[0]]
            yield (
                f"{key}: {thing} {outside[0]}, at ({x_m:.0f}, {y_m:.0f}), is outside the area"
                + f", as are {len(outside) - 1} more" * (len(outside) > 1)
                + f". area.side_m makes it reach {half_m:g} m each way from the base station."
            )


def path_loss_warnings(scenario: Scenario, channels: Channels, source: str) -> Iterator[str]:
    """Gains near 1 are fine if the noise is scaled to match, so the SNR must be absurd too."""
    direct, bs_ris, ris_user = (
        float(np.mean(abs(link) ** 2)) if link.size else 0.0
        for link in (channels.direct, channels.bs_ris, channels.ris_user)
    )
    gain_db = to_db(max(direct, bs_ris * ris_user))
    snr_db = gain_db + scenario.bs.max_power_dbm - scenario.channel.noise_dbm
    if gain_db > -30 and snr_db > 70:  # free space loses 43 dB in the first metre at 3.5 GHz
        link = "the direct link" if direct >= bs_ris * ris_user else "the path by one element"
        yield (
            f"{source} seems to hold no path loss: {link} has a mean gain of {gain_db:.0f} dB, "
            f"which gives {snr_db:.0f} dB of SNR. Channels are linear amplitude gains with path "
            "loss in them. If yours are normalised, raise channel.noise_dbm to match."
        )


def facing_away(surfaces: np.ndarray, outcome: str) -> Iterator[str]:
    if len(surfaces):
        which = ("surface " if len(surfaces) == 1 else "each of surfaces ") + ", ".join(
            map(str, surfaces)
        )
        yield f"{which} faces away from the base station, {outcome}."


def _outside_umi(scenario: Scenario) -> Iterator[str]:
    """Table 7.4.1-1. A surface is the first hop's terminal."""
    spots = [np.hypot(*spot.center_m) + spot.radius_m for spot in scenario.users.hot_spots]
    reach_m = max(scenario.area.side_m / 2**0.5, *np.hypot(*scenario.ris_positions_m.T), *spots, 0)
    for key, values, least, most in (
        ("bs.height_m", [scenario.bs.height_m], 10, 10),
        ("ris.height_m", scenario.ris_heights_m, 1.5, 22.5),
        ("users.height_m", [scenario.users.height_m], 1.5, 22.5),
        ("channel.min_distance_m", [scenario.channel.min_distance_m], 10, 5000),
    ):
        if odd := [value for value in values if not least <= value <= most]:
            covered = f"{least} to {most}" if least < most else least
            yield f"{key} = {odd[0]:g} (it has {covered})"
    if reach_m > 5000:
        yield f"links of {reach_m:.0f} m (it has up to 5000; see area.side_m)"


def _useless(scenario: Scenario, sites: Propagation) -> Iterator[str]:
    """Compare each surface's best case, a user beside it, with the direct path at its worst."""
    beside, ris = sites.ground_m(sites.sites_m[1:]), scenario.ris
    blocked_db = scenario.blockage.loss_db if scenario.blockage.fraction else 0.0
    direct_db = to_db(sites.user_gains(beside, False)[:, 0]) - blocked_db
    head_on = 4 * np.pi * ris.spacing_wavelengths**2 if ris.pattern == "cosine" else 1.0
    first_db = to_db(np.maximum(sites.bs_ris_gains, 1e-300))
    second_db = to_db(head_on * sites.user_gains(beside, True)[:, 1:].diagonal())
    array_db = 2 * to_db(scenario.ris_elements)
    reflected_db = first_db + second_db + array_db
    noise_db = scenario.channel.noise_dbm - scenario.bs.max_power_dbm - to_db(scenario.bs.antennas)
    margins_db = reflected_db - np.maximum(direct_db, noise_db)
    best = int(margins_db.argmax())
    if margins_db[best] < -30:
        rival = "the direct path" if direct_db[best] > noise_db else "the noise at full power"
        yield (
            f"no surface can matter. Link budget for a user beside one: first hop "
            f"{first_db[best]:.1f} dB, second hop {second_db[best]:.1f} dB, aligned elements "
            f"+{array_db[best]:.1f} dB, in all {reflected_db[best]:.1f} dB, which is "
            f"{-margins_db[best]:.0f} dB below {rival} "
            f"({reflected_db[best] - margins_db[best]:.1f} dB)."
        )
