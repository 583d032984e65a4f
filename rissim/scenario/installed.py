"""A scenario cut down to some of its surfaces, as a cell's controller and hardware know it."""

from typing import Any

import numpy as np

from rissim.model.arrays import Array
from rissim.scenario.ris_keys import PER_SURFACE
from rissim.scenario.schema import Scenario


def only_installed(scenario: Scenario) -> Scenario:
    """One cell's scenario, listing just the surfaces of `ris.use`, renumbered from 0."""
    ris = scenario.ris
    kept = scenario.installed_surfaces.tolist()
    if ris.use == "all":
        return scenario
    changed: dict[str, Any] = {
        name: tuple(values[number] for number in kept)
        for name in (*PER_SURFACE, "cell")
        if isinstance(values := getattr(ris, name), tuple) and values
    }
    places_m = tuple(map(tuple, scenario.ris_positions_m[kept].tolist()))
    changed |= {"count": len(kept), "positions_m": places_m, "use": "all"}
    return scenario.model_copy(update={"ris": ris.model_copy(update=changed)})


def installed_elements(scenario: Scenario) -> Array:
    """(Q,): which of one cell's listed elements are on installed surfaces."""
    is_installed = np.isin(np.arange(scenario.ris.count), scenario.installed_surfaces)
    return is_installed.repeat(scenario.ris_elements)
