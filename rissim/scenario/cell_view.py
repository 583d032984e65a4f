"""What a cell's controller and channel source are told: the cell alone, at (0, 0)."""

from typing import Any

from rissim.model.streams import stream
from rissim.scenario.network_keys import Network
from rissim.scenario.schema import Scenario
from rissim.scenario.stations import Station


def cell_view(
    scenario: Scenario, cell: int, station: Station, surface_keys: dict[str, Any]
) -> Scenario:
    """`surface_keys` are those of [ris] that describe the cell's own surfaces."""
    if not scenario.network.is_laid_out:  # it is its own view already
        return scenario
    own: dict[str, Any] = {
        "network": Network(),
        "bs": station.bs,
        "ris": scenario.ris.model_copy(update=surface_keys),
    }
    if cell:
        own["seed"] = int(stream(scenario.seed, "cell", str(cell)).integers(2**62))
    if station.channel_model != scenario.channel.model:
        own["channel"] = scenario.channel.model_copy(update={"model": station.channel_model})
    return scenario.model_copy(update=own)
