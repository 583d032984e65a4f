"""A drop of users with no fading: the geometry that TR 38.901's calibration compares."""

import numbers

import numpy as np
import pandas as pd

from rissim.channel.network.layout import NetworkLayout
from rissim.channel.tr38901 import Buildings
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db, to_db
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.sites import random_places_m

_MOST_USERS = 10**7
_LINKS_A_BATCH = 10**6


def coverage(scenario: ScenarioLike, users: int = 40_000, seed: int = 1) -> pd.DataFrame:
    """Drop users once, each in its strongest cell, with every cell at full power from one antenna.

    There is no fading and no blockage, and the surfaces are off. The columns are `x_m`, `y_m`,
    `cell`, `coupling_gain_db`, `sinr_db` and `sir_db`.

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
    layout = NetworkLayout(scenario)
    rng = stream(seed, "coverage")
    places_m = random_places_m(scenario, rng, users)
    batches = np.array_split(places_m, 1 + users * scenario.cell_count // _LINKS_A_BATCH)
    tables = [geometry(scenario, _drawn_gains(scenario, layout, one, rng), one) for one in batches]
    return pd.concat(tables, ignore_index=True)


def geometry(scenario: Scenario, gains: Array, places_m: Array) -> pd.DataFrame:
    """The table of `coverage`, from (K, C) gains."""
    cell = gains.argmax(axis=1)
    own = gains.max(axis=1)
    others = np.where(np.arange(gains.shape[1]) == cell[:, None], 0.0, gains).sum(axis=1)
    noise = from_db(scenario.channel.noise_dbm - scenario.bs.max_power_dbm)
    with np.errstate(divide="ignore"):  # a lone cell's SIR is infinite
        ratios = {
            "coupling_gain_db": own,
            "sinr_db": own / (others + noise),
            "sir_db": own / others,
        }
        columns = {name: to_db(ratio) for name, ratio in ratios.items()}
    return pd.DataFrame({"x_m": places_m[:, 0], "y_m": places_m[:, 1], "cell": cell} | columns)


def _drawn_gains(
    scenario: Scenario, layout: NetworkLayout, places_m: Array, rng: np.random.Generator
) -> Array:
    count = len(places_m)
    sites = len(layout.sites_m)
    indoors = scenario.users.indoor_fraction * (scenario.channel.model != "power-law")
    buildings = Buildings.draw(rng, count, indoors, scenario.channel.carrier_hz)
    normals = rng.standard_normal((count, 3, sites))
    uniforms = rng.random((count, sites))
    return layout.gains(places_m, buildings, normals, uniforms).direct
