"""The mean array gains, against channels that are drawn and solved."""

import numpy as np
import pytest

from making import gaussian
from rissim.model.link_budget import aligned_gain, beamforming_gain


def rayleigh(rng, *shape):
    draws = gaussian(rng, *shape)
    return draws / np.sqrt(np.mean(abs(draws) ** 2))


@pytest.mark.parametrize(("antennas", "streams"), [(8, 1), (8, 4), (8, 6), (2, 2), (32, 12)])
def test_the_gain_of_a_stream_is_near_that_of_zero_forcing_on_drawn_channels(antennas, streams):
    channels = rayleigh(np.random.default_rng(0), 2000, streams, antennas)
    gains = 1 / (abs(np.linalg.pinv(channels)) ** 2).sum(axis=1)
    tolerance_db = 0.1 if streams == 1 else 2
    assert abs(10 * np.log10(beamforming_gain(antennas, streams) / gains.mean())) < tolerance_db


@pytest.mark.parametrize("antennas", [2, 8])
@pytest.mark.parametrize("elements", [64, 256])
@pytest.mark.parametrize("steered_share", [0, 0.89, 1])
def test_an_aligned_surface_gains_what_alternating_optimisation_reaches(
    antennas, elements, steered_share
):
    rng = np.random.default_rng(1)
    first, second = (
        steered_share**0.5 + (1 - steered_share) ** 0.5 * rayleigh(rng, 30, elements, columns)
        for columns in (antennas, 1)
    )
    paths = first * second
    effective = paths.sum(axis=1)
    for _ in range(20):
        phases = np.exp(-1j * np.angle(paths @ effective.conj()[..., None]))
        effective = (phases * paths).sum(axis=1)
    reached = (abs(effective) ** 2).sum(axis=1).mean()
    estimate = aligned_gain(np.array(elements), steered_share, antennas)
    assert abs(10 * np.log10(estimate / reached)) < 1.5
