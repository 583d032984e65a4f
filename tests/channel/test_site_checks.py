"""Warnings of impossible physics and of slips in a layout, for one cell and for many."""

import warnings
from pathlib import Path

import pytest

import making
import rissim

TWO = {"network.sites_m": [[-80, 0], [80, 0]]}
LAYOUTS = [{}, TWO, {"network.rings": 1}, {"users.indoor_fraction": 0.5}]


def said(*layers, base="default"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rissim.Simulation(making.small(*layers, base=base), "no-ris").close()
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"users.hot_spots": [{"center_m": [4e3, 0], "radius_m": 9, "share": 1}]},
            "hot spot 0, at",
        ),
        ({"ris.positions_m": [[9, 9], [900, 0], [0, 50]]}, "surface 1, at (900, 0), is outside"),
        ({"ris.ring_radius_m": 500}, "ris.ring_radius_m: surface 0"),
        ({"ris.pattern": "cosine"}, "adds 5 dB more"),
        ({"ris.element_gain_db": 12}, "more than the 5.0 dB that an element's area allows"),
        ({"ris.facing_deg": 0}, "faces away"),
        ({"ris.element_gain_db": -40}, "no surface can matter"),
        ({"bs.height_m": 60}, "micro-cell does not cover bs.height_m = 60"),
        ({"channel.model": "uma"}, "macro-cell does not cover bs.height_m = 10 (it has 25)"),
        ({"channel.bandwidth_hz": 1e9}, "channel.noise_dbm = -95 is 11.0 dB below the thermal"),
        ({"ris.kind": "active", "ris.noise_dbm": -110}, "ris.noise_dbm = -110 is 6.0 dB below"),
    ],
)
def test_every_layout_gives_the_same_warnings(settings, words, layout):
    assert words in said(layout, settings, base="umi")
    assert words not in said(layout, base="umi")


@pytest.mark.parametrize(
    ("key", "places_m", "words"),
    [
        ("network.sites_m", [[48.13, 11.57], [48.35, 11.79]], "latitude and longitude"),
        ("ris.positions_m", [[11.57, 48.13], [11.571, 48.131], [11.5, 48.1]], "latitude and"),
        ("users.positions_m", [[-33.86, 151.2], [-33.861, 151.21]], "latitude and longitude"),
        ("network.sites_m", [[691_000, 5_334_000]], "such as UTM"),
        ("ris.positions_m", [[691_000, 5_334_000 + 50 * n] for n in range(3)], "such as UTM"),
        ("network.sites_m", [[0, 0], [900, 0]], "site 1, at (900, 0), is outside the area"),
        ("network.sites_m", [[50, 0], [-50, 0], [50, 0.3]], "site 2 is at the place of site 0"),
    ],
)
def test_coordinates_that_are_not_metres_from_the_centre_are_named(key, places_m, words):
    assert f"{key}: " in (text := said({key: places_m}))
    assert words in text


def test_a_power_law_is_held_against_free_space_at_a_carrier_that_was_set():
    """Friis gives -83.3 dB over 100 m at 3.5 GHz, and a half-wavelength cell adds 5 dB."""
    assert "22.4 dB stronger" in said({"channel.carrier_hz": 28e9})
    assert "4.4 dB stronger" in said({"channel.carrier_hz": 3.5e9})
    assert "stronger" not in said({"channel.carrier_hz": 2.1e9})
    assert "stronger" not in said({"channel.carrier_hz": 3.5e9, "channel.ris_gain_db": -34.4})
    assert "direct link of 100 m is 8.0 dB stronger" in said(
        {"channel.carrier_hz": 3.5e9, "channel.direct_exponent": 2}
    )
    Path("every-key.toml").write_text(making.small().to_toml())
    assert not said(base="every-key.toml")


@pytest.mark.parametrize("name", ["default", "umi", "nr-sleep", "nr-city", "3gpp-uma", "munich"])
def test_built_in_scenarios_give_no_warning(name, recwarn):
    rissim.Simulation(name).close()
    assert not recwarn.list


@pytest.mark.slow
def test_show_prints_the_link_budget():
    lines = making.command("show", "--out=site.png").stdout.splitlines()
    assert "10.0 dB above the thermal floor of -114.0 dBm" in lines[2]
    assert "-74.0 dB at 100 m, which is 4.4 dB above the free-space limit" in lines[5]
    assert lines[-1] == "site.png"
