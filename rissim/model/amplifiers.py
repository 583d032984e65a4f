"""The amplifiers of active surfaces and repeaters. docs/active.md has the model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.channels import Channels
from rissim.model.csi_quality import mean_gains


@dataclass(frozen=True, eq=False)
class Amplifiers:
    """Each field is (L,), except `efficiency`. Gains are power gains, and 1 for a passive surface.

    Attributes:
        amplifies: Whether the surface is active, or a repeater.
        is_repeater: Whether its elements share one amplifier, and so one noise source.
        max_gain: The maximum gain.
        output_w: The maximum radiated power, signal and noise together.
        noise_w: The noise at an amplifier's input, including diffuse interference.
        static_w: The power that it draws when on, in addition to that of a passive surface.
        standby_w: Replaces `static_w` in a slot in which the station sends nothing.
        efficiency: Radiated over drawn power.
        safe_gain: A gain that meets `output_w` even if the station beams its full power at it.
        interference_w: Other cells' line-of-sight waves at an amplifier's input. They count
            toward `output_w`, and users receive them as interference.
    """

    amplifies: Array
    is_repeater: Array
    max_gain: Array
    output_w: Array
    noise_w: Array
    static_w: Array
    standby_w: Array
    efficiency: float
    safe_gain: Array
    interference_w: Array | float = 0.0

    def input_noise_w(self, elements: Array) -> Array:
        return (self.noise_w + self.interference_w) * np.where(self.is_repeater, 1, elements)

    def allowed_gain(self, incident_w: Array, elements: Array) -> Array:
        """(L,): min(max_gain, output_w / (incident_w + input noise)), for each amplifier."""
        by_output = self.output_w / (incident_w + self.input_noise_w(elements) + 1e-200)
        return np.where(self.amplifies, np.minimum(self.max_gain, by_output), 1.0)

    def for_hops(self, true: Channels, elements: Array, max_power_w: float) -> Self:
        """A copy whose `safe_gain` is computed from the mean gains of the first hops in `true`."""
        antennas = true.bs_ris.shape[1]
        gains = true.bs_ris_gains
        gains = mean_gains(true.bs_ris.ravel(), antennas * elements) if gains is None else gains
        safe = self.allowed_gain(max_power_w * antennas * elements * gains, elements)
        return replace(self, safe_gain=frozen(safe))


def through_repeaters(channels: Channels, elements: Array, is_repeater: Array) -> Channels:
    """A repeater combines its first hop with its best beam u, and feeds all elements from that.

    Each row of its G then becomes u^H G / sqrt(N).
    """
    if not is_repeater.any():
        return channels
    bs_ris = channels.bs_ris.copy()
    gains = channels.bs_ris_gains
    hops = np.split(bs_ris, elements.cumsum()[:-1])
    for hop in (hops[ris] for ris in np.flatnonzero(is_repeater)):
        powers, directions = np.linalg.eigh(hop.conj().T @ hop)
        hop[:] = np.sqrt(max(powers[-1], 0.0) / len(hop)) * directions[:, -1].conj()
    if gains is not None:
        gains = np.where(is_repeater, mean_gains(bs_ris.ravel(), bs_ris.shape[1] * elements), gains)
    return replace(channels, bs_ris=frozen(bs_ris), bs_ris_gains=gains)
