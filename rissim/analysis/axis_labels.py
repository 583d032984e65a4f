"""Axis and legend labels for a study's varied keys and their values."""

import math
from collections.abc import Sequence
from typing import Any

from rissim.results.formatting import Quantity

# Other keys get a label made from their name.
_NAMES = {
    "time.slot_s": "Slot length",
    "time.coherence_s": "Coherence time",
    "time.duration_s": "Simulated time",
    "area.side_m": "Side of the area",
    "network.sites_m": "Sites",
    "network.rings": "Rings of sites",
    "network.spacing_m": "Inter-site distance",
    "network.wrap": "Wrap-around",
    "network.sectors": "Sectors per site",
    "network.tilt_deg": "Downtilt",
    "network.handover_margin_db": "Handover margin",
    "network.time_to_trigger_s": "Time to trigger",
    "network.interruption_s": "Handover interruption",
    "network.off_power_w": "Power of a cell that is off",
    "network.wake_s": "Start-up time of a cell",
    "network.cells": "Cells",
    "radios": "Radios",
    "bs.radio": "Radio",
    "bs.muting": "Antenna muting",
    "bs.power_model": "Power model",
    "bs.pa_exponent": "Amplifier exponent",
    "bs.antenna_sleep_power_w": "Sleep power per RF chain",
    "bs.antennas": "Antennas",
    "bs.max_power_dbm": "Maximum transmit power",
    "bs.pa_efficiency": "Amplifier efficiency",
    "ris.count": "Surfaces",
    "ris.use": "Installed",
    "ris.elements": "Elements per surface",
    "ris.element_power_dbm": "Power per element",
    "ris.element_gain_db": "Element gain",
    "ris.ring_radius_m": "Radius of the surfaces' ring",
    "ris.switch_energy_j": "Energy per toggle",
    "ris.phase_bits": "Phase resolution",
    "ris.spacing_wavelengths": "Element spacing",
    "users.initial": "Users at the start",
    "users.arrival_rate_hz": "Arrival rate",
    "users.mean_stay_s": "Mean stay",
    "users.min_rate_bps": "Minimum rate",
    "users.rate_window_s": "Rate window",
    "channel.noise_dbm": "Noise power",
    "channel.noise_figure_db": "Noise figure",
    "channel.bandwidth_hz": "Bandwidth",
    "channel.carrier_hz": "Carrier frequency",
    "blockage.fraction": "Share of time blocked",
    "blockage.mean_blocked_s": "Mean blocked spell",
    "fading.rician_factor_db": "Rician factor",
    "csi.error_fraction": "Estimation error share",
    "csi.delay_blocks": "Age of estimates",
    "link.rlc": "RLC mode",
    "link.subcarrier_hz": "Subcarrier spacing",
    "link.downlink_share": "Downlink share of the frame",
    "traffic.rate_bps": "Offered load per user",
    "traffic.packet_bits": "Packet size",
    "traffic.buffer_bits": "Buffer size",
    "traffic.max_delay_s": "Deadline",
}
_SECTIONS = {"bs": "station", "ris": "surface", "users": "user", "csi": "", "mobility": ""}
_UNITS = {"dbm": "dBm", "db": "dB", "w": "W", "j": "J", "s": "s", "m": "m", "hz": "Hz"}
_UNITS |= {"bps": "bit/s", "mps": "m/s", "deg": "°"}
_UNITS |= {word: word for word in ("bits", "blocks", "wavelengths")}
_SCALED = {
    "bps": (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3)),
    "hz": (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)),
    "bits": (("Mbit", 1e6), ("kbit", 1e3)),
}


class Varied:
    """One key of a study, whose values are `labels`."""

    def __init__(self, key: str, labels: Sequence[Any]) -> None:
        self.key = key
        self.labels = list(labels)
        self.quantity = _quantity(key, [abs(value) for value in labels if _is_finite(value)])
        self.is_numeric = all(map(self._is_amount, labels))
        if key == "ris.phase_bits" and all(map(_is_finite, labels)):
            # 0 bits means continuous, so it goes last.
            self.labels.sort(key=lambda bits: bits or math.inf)

    @property
    def amounts(self) -> list[float]:
        """The labels that are finite numbers."""
        return list(filter(self._is_amount, self.labels))

    def tick(self, value: Any) -> str:
        if self._is_amount(value):
            return f"{value * self.quantity.scale:g}"
        if self.key == "ris.phase_bits" and value == 0:
            return "continuous"
        return {"inf": "∞", "True": "on", "False": "off"}.get(str(value), str(value))

    def phrase(self, value: Any) -> str:
        if self.key in ("controller", "controller.name", "scenario"):
            return str(value)
        unit = self.quantity.unit if self._is_amount(value) else ""
        return f"{self.quantity.name}: {self.tick(value)} {unit}".rstrip().replace(
            " 1 bits", " 1 bit"
        )

    def _is_amount(self, value: Any) -> bool:
        return _is_finite(value) and not (self.key == "ris.phase_bits" and value == 0)


def _quantity(key: str, sizes: list[float]) -> Quantity:
    *sections, last = key.removesuffix(".name").split(".")
    stem, _, suffix = last.rpartition("_")
    if not stem or suffix not in _UNITS:
        stem = last
        suffix = ""
    owner = _SECTIONS.get(sections[0], sections[0]) if len(sections) == 1 else ""
    words = f"{owner} {stem}".replace("_", " ").strip()
    name = _NAMES.get(key, words[:1].upper() + words[1:])
    if key == "users.arrival_rate_hz":
        return Quantity(name, "1/s")
    for unit, size in _SCALED.get(suffix, ()):
        if max(sizes, default=0) >= size:
            return Quantity(name, unit, 1 / size)
    return Quantity(name, _UNITS.get(suffix, ""))


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
