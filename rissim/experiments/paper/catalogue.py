"""What each figure varies, and over how many drops at the default effort."""

from dataclasses import dataclass, field
from typing import Any

_SCHEMES = ("DRIS", "CRIS", "AFR", "joint")
_POWER = "Maximum transmit power (dBm)"


@dataclass(frozen=True)
class Figure:
    title: str
    key: str
    values: tuple[float, ...]
    axis: str
    drops: int = 300
    schemes: tuple[str, ...] = _SCHEMES
    settings: dict[str, Any] = field(default_factory=dict)
    metric: str = "energy_efficiency_bpj"
    powers_dbm: tuple[int, ...] = ()  # if given, draw one curve per transmit power
    scale: float = 1.0  # from the key's unit to the axis's


FIGURES = {
    "convergence": Figure("Convergence of Algorithm 1", "iteration", tuple(range(13)), "Iteration"),
    "power": Figure(
        "Efficiency against maximum power",
        "bs.max_power_dbm",
        (0, 10, 15, 20, 25, 30, 50),
        _POWER,
        drops=80,  # EXH-DRIS solves each drop 1,000 times
        schemes=(*_SCHEMES, "EXH-DRIS"),
    ),
    "sum-rate": Figure(
        "Sum rate against maximum power, R = 0",
        "bs.max_power_dbm",
        (0, 10, 20, 30, 40, 50),
        _POWER,
        settings={"users.min_rate_bps": 0},
        metric="sum_rate_bps",
    ),
    "min-rate": Figure(
        "Efficiency against minimum rate",
        "users.min_rate_bps",
        (1e6, 4e6, 7e6, 10e6, 13e6, 16e6, 19e6),
        "Minimum rate (Mbit/s)",
        scale=1e-6,
    ),
    "elements": Figure(
        "Efficiency against N, with L = 4 at 25 dBm",
        "ris.elements",
        (2, 4, 6, 8, 10, 12),
        "Elements per surface, N",
        settings={"ris.count": 4, "bs.max_power_dbm": 25},
    ),
    "surfaces": Figure(
        "Efficiency against L, with N = 4 at 25 dBm",
        "ris.count",
        (2, 4, 6, 8, 10, 12),
        "Surfaces, L",
        settings={"bs.max_power_dbm": 25},
    ),
    "antennas": Figure(
        "Efficiency against M",
        "bs.antennas",
        (1, 2, 4, 8, 12, 16, 24),
        "Antennas, M",
        schemes=("DRIS", "joint"),
        powers_dbm=(10, 20, 30),
    ),
    "users": Figure("Efficiency against K", "users.initial", (1, 2, 3, 4, 6, 8), "Users, K", 60),
}
