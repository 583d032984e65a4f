"""A drop of users with no fading: the geometry that TR 38.901's calibration compares."""

import numbers

import numpy as np
import pandas as pd

from rissim.channel.clusters.masts import Masts
from rissim.channel.clusters.spreads import spreads
from rissim.channel.layout import Layout
from rissim.channel.mean_map import mean_map
from rissim.channel.propagation import Propagation
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.nr_frame import resource_blocks
from rissim.model.streams import stream
from rissim.model.units import dbm_to_w, to_db
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.sites import random_places_m, station_table

_MOST_USERS = 10**7
_LINKS_A_BATCH = 10**6
_CLUSTERED_LINKS_A_BATCH = 10**4


def coverage(scenario: ScenarioLike, users: int = 40_000, seed: int = 1) -> pd.DataFrame:
    """Drop users once, each in its strongest cell, with every cell at full power from one antenna.

    There is no fading and no blockage, and the surfaces are off. The columns are `x_m`, `y_m`,
    `cell`, `coupling_gain_db`, `sinr_db`, `sir_db`, `rsrp_dbm`, `line_of_sight` and `indoor`.
    RSRP is the power of one subcarrier: of 15 kHz, unless `link.subcarrier_hz` is set. An indoor
    user has no line of sight, and for a source of your own that column is empty.

    Under `fading.model = "clusters"` come also the serving link's RMS spreads: `ds_ns`, `asd_deg`,
    `zsd_deg`, `asa_deg` and `zsa_deg`.

    Args:
        scenario: A built-in's name, a file or a `Scenario`. A channel file has no coverage.
        users: How many to drop, uniformly.
        seed: Fixes their places, buildings and shadowing.
    """
    scenario = load_scenario(scenario, {"seed": seed})
    if not isinstance(users, numbers.Integral) or not 0 < users <= _MOST_USERS:
        raise InputError(f"users must be a whole number from 1 to {_MOST_USERS:,}, not {users!r}")
    rng = stream(seed, "coverage")
    return drawn_coverage(scenario, random_places_m(scenario, rng, users), rng)


def drawn_coverage(scenario: Scenario, places_m: Array, rng: np.random.Generator) -> pd.DataFrame:
    """The table of `coverage` for users at these places, with their own shadowing and walls."""
    users = len(places_m)
    if not scenario.channel.is_statistical:
        return mean_coverage(scenario, places_m)
    propagation = Propagation(Layout.without_surfaces(scenario))
    tables = []
    links_a_batch = _CLUSTERED_LINKS_A_BATCH if scenario._has_clusters else _LINKS_A_BATCH
    for batch_m in np.array_split(places_m, 1 + users * scenario.cell_count // links_a_batch):
        around = propagation.draw_surroundings(rng, len(batch_m), propagation.draw_count)
        links = propagation.gains(batch_m, around)
        assert links.around
        indoor = links.around.buildings.is_indoors[:, 0]
        if not scenario._has_clusters:
            tables.append(geometry(scenario, links.direct, batch_m, links.in_sight, indoor))
            continue
        masts = Masts(propagation)
        clusters = masts.draw(rng, masts.geometry(links, batch_m, masts.cells))
        gains = masts.mean_gains(links, *masts.ray_gains(clusters))
        table = geometry(scenario, gains, batch_m, links.in_sight, indoor)
        serving = np.arange(len(table)) * len(masts.cells) + masts.of_cell[table["cell"].to_numpy()]
        tables.append(table.assign(**spreads(clusters.at(serving))))
    return pd.concat(tables, ignore_index=True)


def mean_coverage(scenario: Scenario, places_m: Array) -> pd.DataFrame:
    """The table of `coverage` at these places outdoors, with no random part."""
    gains, los = mean_map(scenario, places_m)
    return geometry(scenario, gains, places_m, los, np.zeros(len(places_m), bool))


def geometry(
    scenario: Scenario, gains: Array, places_m: Array, los: Array | None, indoor: Array
) -> pd.DataFrame:
    """The table of `coverage`, from (K, C) gains and lines of sight."""
    stations = station_table(scenario)
    cell = (gains * stations.selection_weights).argmax(axis=1)
    is_serving = np.arange(len(stations)) == cell[:, None]
    received_w = gains * stations.max_power_w
    signal_w = received_w[is_serving]
    others_w = np.where(is_serving, 0.0, received_w).sum(axis=1)
    noise_w = dbm_to_w(scenario.channel.noise_dbm)
    # A lone cell's SIR is infinite, and a map may have no path to a place.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = {
            "coupling_gain_db": gains[is_serving],
            "sinr_db": signal_w / (others_w + noise_w),
            "sir_db": np.where(signal_w > 0, signal_w / others_w, 0.0),
            "rsrp_dbm": 1e3 * signal_w / _subcarriers(scenario),
        }
        columns = {name: to_db(ratio) for name, ratio in ratios.items()}
    table = pd.DataFrame({"x_m": places_m[:, 0], "y_m": places_m[:, 1], "cell": cell} | columns)
    if los is None:
        table["line_of_sight"] = pd.array([pd.NA] * len(cell), "boolean")
    else:
        table["line_of_sight"] = los[is_serving]
    table["indoor"] = indoor
    return table


def _subcarriers(scenario: Scenario) -> float:
    channel = scenario.channel
    if spacing_hz := scenario.link.subcarrier_hz:
        return 12 * resource_blocks(spacing_hz, channel.bandwidth_hz, channel.carrier_hz)
    return max(channel.bandwidth_hz / 15e3, 1.0)
