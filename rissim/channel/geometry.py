"""Where one cell's arrays stand, and which way they face."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed
from rissim.scenario.ris_keys import Ris


@dataclass(frozen=True, eq=False)
class Geometry:
    """Site 0 is the base station, at (0, 0), and site 1 + l is the l-th installed surface."""

    sites_m: Array  # (1 + L, 2)
    heights_m: Array  # (1 + L,)
    sizes: Array  # (1 + L,): the antennas, and then each surface's elements
    facing_deg: Array  # (L,)
    user_height_m: float
    ris: Ris
    links: Array  # (1 + L,): each site's place among all `listed_links`, installed or not
    listed_links: int
    bearing_deg: float = 0.0  # that the station's array faces

    @classmethod
    def of(cls, scenario: Scenario, bearing_deg: float = 0.0) -> Self:
        links = np.r_[0, 1 + scenario.installed_surfaces]
        listed_links = 1 + scenario.ris.count
        scenario = only_installed(scenario)
        return cls(
            np.vstack([[0.0, 0.0], scenario.ris_positions_m]),
            np.r_[scenario.bs.height_m, scenario.ris_heights_m],
            np.r_[scenario.bs.antennas, scenario.ris_elements],
            scenario.ris_facing_deg,
            scenario.users.height_m,
            scenario.ris,
            links,
            listed_links,
            bearing_deg,
        )
