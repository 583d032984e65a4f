"""Features in combination: every built-in controller on seeded random scenarios."""

import tomllib

import numpy as np
import pytest

import making
import rissim
from random_scenarios import RADIOS, random_settings
from rissim.results.schema import COMPONENTS
from rissim.scenario.station_power import StationPower
from rissim.scenario.summary import by_key

SEEDS = range(24)


def check_invariants(scenario, name, seed):
    result = rissim.simulate(scenario, name, seed)
    slots = result.slots
    for table in making.TABLES:
        assert np.isfinite(getattr(result, table).select_dtypes("number").to_numpy(float)).all()
    summary = result.summary()
    is_unjudged = slots.users.any() and not result.users.judged.any()
    assert np.isnan(summary.pop("outage_fraction")) == is_unjudged
    assert np.isfinite(list(summary.values())).all()
    assert (slots.drop(columns="bs_state").to_numpy() >= 0).all()
    assert slots.energy_j.to_numpy() == pytest.approx(slots[list(COMPONENTS)].sum(axis=1))
    most_w = sum(StationPower(bs).full_amplifier_w for bs in scenario._hardware)
    assert (slots.energy_tx_j <= most_w * 0.01 * (1 + 1e-6)).all()
    assert result.cells.energy_j.sum() == pytest.approx(slots.energy_j.sum())
    assert result.cells.bits.sum() == pytest.approx(slots.bits.sum())
    accounted = slots.bits.sum() + slots.dropped_bits.sum() + slots.backlog_bits.iloc[-1]
    if scenario.traffic.model == "ftp":
        assert result.files.bits.sum() == pytest.approx(slots.bits.sum())
        assert len(result.files) * scenario.traffic.packet_bits == slots.offered_bits.sum()
    assert accounted == pytest.approx(slots.offered_bits.sum())


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("name", making.BUILT_IN)
@pytest.mark.parametrize("seed", SEEDS)
def test_invariants_hold(seed, name):
    settings = random_settings(seed)
    if name == "full-power":  # it has none of the others' options
        settings = {key: one for key, one in settings.items() if "controller." not in key}
    check_invariants(rissim.load_scenario("default", settings), name, seed)


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("name", ["adaptive", "joint", "full-power"])
@pytest.mark.parametrize("seed", SEEDS)
def test_invariants_hold_with_wide_bands_and_arrays(seed, name):
    settings = random_settings(seed, wideband=True)
    if name == "full-power":
        settings = {key: one for key, one in settings.items() if "controller." not in key}
    check_invariants(rissim.load_scenario("default", settings), name, seed)


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("seed", range(30, 32))
def test_invariants_hold_with_every_radio(seed, radio):
    settings = {key: one for key, one in random_settings(seed).items() if not key.startswith("bs.")}
    check_invariants(rissim.load_scenario("default", settings | {"bs.radio": radio}), None, seed)


def test_the_scenarios_set_every_key_that_came_after_format_1():
    stored = tomllib.loads((making.ROOT / "tests/release/format-1/run/scenario.toml").read_text())
    keys = (key.split(".") for key in by_key(rissim.Scenario()))
    later = {f"{section}.{name}" for section, name in keys if name not in stored.get(section, {})}
    assert len(later) > 20
    assert not later - {
        key for seed in SEEDS for wide in (0, 1) for key in random_settings(seed, wide)
    }
