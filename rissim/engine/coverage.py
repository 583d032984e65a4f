"""A drop of users with no fading: the geometry that TR 38.901's calibration compares."""

import numbers

import numpy as np
import pandas as pd

from rissim.channel.clusters.masts import Masts
from rissim.channel.clusters.spreads import spreads
from rissim.channel.layout import Layout
from rissim.channel.path_loss import Surroundings
from rissim.channel.propagation import LinkGains, Propagation
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import dbm_to_w, to_db
from rissim.scenario import ScenarioLike, load_scenario
from rissim.scenario.sites import random_places_m

_MOST_USERS = 10**7
_LINKS_A_BATCH = 10**6
_CLUSTERED_LINKS_A_BATCH = 10**4


def coverage(scenario: ScenarioLike, users: int = 40_000, seed: int = 1) -> pd.DataFrame:
    """Drop users once, each in its strongest cell, with every cell at full power from one antenna.

    There is no fading and no blockage, and the surfaces are off. The columns are `x_m`, `y_m`,
    `cell`, `coupling_gain_db`, `sinr_db` and `sir_db`. Under `fading.model = "clusters"` come also
    the serving link's RMS spreads: `ds_ns`, `asd_deg`, `zsd_deg`, `asa_deg` and `zsa_deg`.

    Args:
        scenario: A built-in's name, a file or a `Scenario`, with a statistical channel model.
        users: How many to drop, uniformly.
        seed: Fixes their places, buildings and shadowing.
    """
    scenario = load_scenario(scenario, {"seed": seed})
    if not isinstance(users, numbers.Integral) or not 0 < users <= _MOST_USERS:
        raise InputError(f"users must be a whole number from 1 to {_MOST_USERS:,}, not {users!r}")
    if not scenario.channel.is_statistical:
        raise InputError('channel.model: coverage needs "power-law", "umi" or "uma"')
    propagation = Propagation(Layout.without_surfaces(scenario))
    rng = stream(seed, "coverage")
    places_m = random_places_m(scenario, rng, users)
    tables = []
    links_a_batch = _CLUSTERED_LINKS_A_BATCH if scenario._has_clusters else _LINKS_A_BATCH
    for batch_m in np.array_split(places_m, 1 + users * scenario.cell_count // links_a_batch):
        around = propagation.draw_surroundings(rng, len(batch_m), propagation.draw_count)
        links = propagation.gains(batch_m, around)
        if scenario._has_clusters:
            tables.append(_with_clusters(propagation, rng, links, around, batch_m))
        else:
            tables.append(geometry(propagation.layout, links.direct, batch_m))
    return pd.concat(tables, ignore_index=True)


def _with_clusters(
    propagation: Propagation,
    rng: np.random.Generator,
    links: LinkGains,
    around: Surroundings,
    places_m: Array,
) -> pd.DataFrame:
    """Gains are sums over the rays, and the spreads are those of the serving link."""
    masts = Masts(propagation)
    clusters = masts.draw(rng, masts.geometry(links, around, places_m, masts.cells))
    gains = masts.mean_gains(links, *masts.ray_gains(clusters))
    table = geometry(propagation.layout, gains, places_m)
    serving = np.arange(len(table)) * len(masts.cells) + masts.of_cell[table["cell"].to_numpy()]
    return table.assign(**spreads(clusters.at(serving)))


def geometry(layout: Layout, gains: Array, places_m: Array) -> pd.DataFrame:
    """The table of `coverage`, from (K, C) gains."""
    stations = layout.stations
    cell = (gains * stations.selection_weights).argmax(axis=1)
    is_serving = np.arange(len(stations)) == cell[:, None]
    received_w = gains * stations.max_power_w
    signal_w = received_w[is_serving]
    others_w = np.where(is_serving, 0.0, received_w).sum(axis=1)
    noise_w = dbm_to_w(layout.scenario.channel.noise_dbm)
    with np.errstate(divide="ignore"):  # a lone cell's SIR is infinite
        ratios = {
            "coupling_gain_db": gains[is_serving],
            "sinr_db": signal_w / (others_w + noise_w),
            "sir_db": signal_w / others_w,
        }
        columns = {name: to_db(ratio) for name, ratio in ratios.items()}
    return pd.DataFrame({"x_m": places_m[:, 0], "y_m": places_m[:, 1], "cell": cell} | columns)
