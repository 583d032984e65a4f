"""The amplifiers of active surfaces and repeaters. docs/active.md has the model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.channels import Channels
from rissim.model.csi_quality import first_hop_gains
from rissim.model.subbands import by_subband, side_by_side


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
        antennas = true.bs_ris.shape[-1]
        gains = true.bs_ris_gains
        gains = first_hop_gains(true.bs_ris, elements) if gains is None else gains
        safe = self.allowed_gain(max_power_w * antennas * elements * gains, elements)
        return replace(self, safe_gain=frozen(safe))


def through_repeaters(channels: Channels, elements: Array, is_repeater: Array) -> Channels:
    """A repeater combines its first hop with its best beam u, and feeds all elements from that.

    Each row of its G then becomes u^H G / sqrt(N). One beam serves all sub-bands.
    """
    if not is_repeater.any():
        return channels
    bs_ris = side_by_side(channels.bs_ris).copy()
    antennas = channels.bs_ris.shape[-1]
    subbands = bs_ris.shape[1] // antennas
    gains = channels.bs_ris_gains
    hops = np.split(bs_ris, elements.cumsum()[:-1])
    for hop in (hops[ris] for ris in np.flatnonzero(is_repeater)):
        first = hop[:, :antennas]
        powers, directions = np.linalg.eigh(first.conj().T @ first)
        row = np.sqrt(max(powers[-1], 0.0) / len(hop)) * directions[:, -1].conj()
        if subbands > 1:
            beam = np.linalg.eigh(hop @ hop.conj().T)[1][:, -1]
            wide = beam.conj() @ hop / len(hop) ** 0.5
            # The beam's own phase is free. This one is that of a flat channel.
            row = wide * np.exp(1j * np.angle(np.vdot(wide[:antennas], row)))
        hop[:] = row
    bs_ris = by_subband(bs_ris, subbands)
    if gains is not None:
        gains = np.where(is_repeater, first_hop_gains(bs_ris, elements), gains)
    return replace(channels, bs_ris=frozen(bs_ris), bs_ris_gains=gains)
