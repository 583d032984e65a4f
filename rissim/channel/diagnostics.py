"""Warnings about a source's channels that are probably not what their author meant."""

from collections.abc import Iterator

import numpy as np

from rissim.model import Channels
from rissim.model.units import to_db
from rissim.scenario import Scenario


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
