"""NR's resource grid: how many resource elements a carrier has in a second."""

FR2_FROM_HZ = 24.25e9
_SUBCARRIERS_PER_BLOCK = 12
_SYMBOLS_PER_SLOT = 14  # with the normal cyclic prefix. A slot lasts 1 ms at 15 kHz

# Resource blocks by subcarrier spacing in kHz, and channel bandwidth in MHz: Table 5.3.2-1 of
# TS 38.101-1 for FR1, and of TS 38.101-2 for FR2.
# fmt: off
_FR1 = {
    15: {3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242,
         50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
         60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93,
         80: 107, 90: 121, 100: 135},
}
# fmt: on
_FR2 = {
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}


def resource_blocks(subcarrier_hz: float, bandwidth_hz: float, carrier_hz: float) -> int:
    """Raises `ValueError`, with the choices, for a pair that the standard does not have.

    Only 60 kHz is in both frequency ranges, so only there does the carrier matter.
    """
    tables = _FR1 | _FR2 if carrier_hz >= FR2_FROM_HZ else _FR2 | _FR1
    blocks = tables.get(subcarrier_hz / 1e3)  # type: ignore[call-overload]
    if blocks is None:
        raise ValueError(f"must be 0, 15e3, 30e3, 60e3 or 120e3, not {subcarrier_hz:g}")
    if bandwidth_hz / 1e6 not in blocks:
        widths = ", ".join(map(str, blocks))
        raise ValueError(
            f"at {subcarrier_hz / 1e3:g} kHz, NR has channels of {widths} MHz, "
            f"but channel.bandwidth_hz is {bandwidth_hz / 1e6:g} MHz"
        )
    return blocks[bandwidth_hz / 1e6]


def resource_elements_hz(subcarrier_hz: float, blocks: int) -> float:
    slots_hz = 1e3 * subcarrier_hz / 15e3
    return blocks * _SUBCARRIERS_PER_BLOCK * _SYMBOLS_PER_SLOT * slots_hz
