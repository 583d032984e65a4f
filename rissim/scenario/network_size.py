"""Limits on all cells together. They bind new runs only, so that any stored run still opens."""

from rissim.errors import InputError
from rissim.scenario.schema import Scenario

MOST_NETWORK_ELEMENTS = 1_000_000
MOST_NETWORK_COEFFICIENTS = 5 * 10**7  # which take about 4 GB


def check_network_size(scenario: Scenario, origin: str, users: float | None = None) -> None:
    """`users` is how many are present at once. Default: the most that are expected."""
    cells = scenario.cell_count
    if cells == 1:  # `Scenario` has checked it
        return
    elements = scenario._element_count * (1 if scenario.ris.positions_m else cells)
    if elements > MOST_NETWORK_ELEMENTS:
        raise InputError(
            f"{origin}ris.elements: makes {elements:,} in {cells} cells; "
            f"the limit is {MOST_NETWORK_ELEMENTS:,}"
        )
    if users is None:
        peak_hz = scenario.users.arrival_rate_hz * max(scenario.load.profile, default=1.0)
        users = scenario.expected_crowd(peak_hz) * (scenario.mobility.model != "trace")
    # A source gives each cell's channels to every user. The drawn models give only its own cell's.
    heard = scenario._element_count if scenario.channel.is_statistical else elements
    antennas = max(bs.antennas for bs in scenario._hardware)
    size = (
        users * scenario.users.antennas * heard + antennas * elements
    ) * scenario._channel_copies
    if size > MOST_NETWORK_COEFFICIENTS:
        raise InputError(
            f"{origin}ris.elements: with {users:.0f} users, bs.antennas, channel.subbands, "
            f"csi.delay_blocks and fading.doppler the channels of {cells} cells hold "
            f"{size:.3g} numbers; the limit is {MOST_NETWORK_COEFFICIENTS:.0e}"
        )
