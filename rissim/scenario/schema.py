"""A whole scenario: its sections, the rules that span keys, and what follows from them."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from rissim.model.arrays import Array
from rissim.model.nr_frame import resource_blocks, resource_elements_hz
from rissim.scenario import sections
from rissim.scenario.cell_rules import cell_faults
from rissim.scenario.link_keys import Csi, Link
from rissim.scenario.network_keys import MOST_LINKS, MOST_SURFACES, Network
from rissim.scenario.radios import Radio, RadioName, keys_from_radio, station_hardware
from rissim.scenario.ris_keys import PER_SURFACE, Relays, Ris
from rissim.scenario.sections import MOST_USERS, Section, Whole, key
from rissim.scenario.stations import Stations
from rissim.scenario.summary import describe

if TYPE_CHECKING:
    import pandas as pd

MOST_SLOTS = 10**8
MOST_WINDOW_SLOTS = 10_000
MOST_FILES_A_SLOT = 1000
MOST_ELEMENTS = 100_000
MOST_COEFFICIENTS = 2 * 10**7
MOST_CORRELATED = 4096
JAKES_WAVES = 16
MOST_RAY_NUMBERS = 4 * 10**8  # which take 3.2 GB
# Each user's strongest cells, its own included, whose clustered channels are worked out.
CELLS_WITH_RAYS = 9
_RAYS_A_LINK = 480  # 24 taps of 20


class Scenario(Section):
    """Read-only settings of a run, by section, as in `scenario.ris.count`.

    Get one from `load_scenario`. docs/scenarios.md lists the keys.
    """

    name: str = key("default", "Labels the run; a file's own name if not given.", max_length=200)
    description: str = key("", "Free text.", max_length=2000)
    seed: Whole = key(0, "Used unless `--seed` or `seed=` gives another.", ge=0, le=2**63 - 1)
    time: sections.Time = Field(default_factory=sections.Time)
    area: sections.Area = Field(default_factory=sections.Area)
    radios: dict[RadioName, Radio] = key(
        {}, "`[radios.NAME]`: any keys of `[bs]`, for the stations that name this radio."
    )
    network: Network = Field(default_factory=Network)
    bs: sections.BaseStation = Field(default_factory=sections.BaseStation)
    ris: Ris = Field(default_factory=Ris)
    relay: Relays = Field(default_factory=Relays)
    users: sections.Users = Field(default_factory=sections.Users)
    load: sections.Load = Field(default_factory=sections.Load)
    mobility: sections.Mobility = Field(default_factory=sections.Mobility)
    channel: sections.Channel = Field(default_factory=sections.Channel)
    blockage: sections.Blockage = Field(default_factory=sections.Blockage)
    fading: sections.Fading = Field(default_factory=sections.Fading)
    csi: Csi = Field(default_factory=Csi)
    link: Link = Field(default_factory=Link)
    traffic: sections.Traffic = Field(default_factory=sections.Traffic)
    controller: sections.ControllerChoice = Field(default_factory=sections.ControllerChoice)
    inputs: sections.Inputs = Field(default_factory=sections.Inputs)
    log: sections.Log = Field(default_factory=sections.Log)

    @property
    def slot_count(self) -> int:
        """How many slots a run has."""
        return math.ceil(self.time.duration_s / self.time.slot_s - 1e-6)

    @property
    def cell_count(self) -> int:
        """How many cells there are."""
        return self.network.cell_count

    @property
    def stations(self) -> "pd.DataFrame":
        """A row for each cell.

        The columns are `name`, `x_m`, `y_m`, `height_m`, `azimuth_deg`, `tilt_deg`, `antennas` and
        `max_power_dbm`. Azimuths are clockwise from north, and NaN for an omnidirectional cell.
        """
        return Stations.of(self.network, self.radios, self.bs, self.channel).as_frame()

    @property
    def _hardware(self) -> list[sections.BaseStation]:
        """Each cell's [bs]."""
        network = self.network
        listed = [station_hardware(row, self.radios, self.bs) for row in network.cells]
        return [self.bs] * (network.site_count * network.sectors) + listed

    @property
    def _symbol_rate_hz(self) -> float:
        """Of the whole carrier, with the uplink's share of the time."""
        channel = self.channel
        if not (spacing_hz := self.link.subcarrier_hz):
            return channel.bandwidth_hz
        blocks = resource_blocks(spacing_hz, channel.bandwidth_hz, channel.carrier_hz)
        return resource_elements_hz(spacing_hz, blocks)

    @property
    def _downlink_rate_hz(self) -> float:
        """The downlink's symbols a second."""
        return self._symbol_rate_hz * self.link.downlink_share

    @property
    def surface_count(self) -> int:
        """How many surfaces are installed, in all cells together."""
        return self._listed_count if self.ris.use == "all" else len(self.ris.use)

    @property
    def installed_surfaces(self) -> Array:
        """Their numbers, rising. A network's rings are numbered cell by cell."""
        use = self.ris.use
        return np.arange(self._listed_count) if use == "all" else np.sort(np.array(use, int))

    @property
    def _listed_count(self) -> int:
        return self.ris.count * (1 if self.ris.positions_m else self.cell_count)

    @property
    def _element_count(self) -> int:
        """Those whose channels a cell works out: on a map the installed ones, and else all."""
        is_cut = self.channel.model == "paths" and self.ris.positions_m
        return int(
            (self.ris_elements[self.installed_surfaces] if is_cut else self.ris_elements).sum()
        )

    @property
    def _channel_copies(self) -> int:
        """How many numbers are kept for each coefficient of a channel."""
        has_waves = self.fading.doppler == "jakes" and self.fading.model != "clusters"
        return self.channel.subbands * (1 + self.csi.delay_blocks + JAKES_WAVES * has_waves)

    @property
    def _has_clusters(self) -> bool:
        return self.fading.model == "clusters" and self.channel.is_statistical

    @property
    def _has_buildings(self) -> bool:
        return bool(self.area.buildings) and self.channel.is_statistical

    @property
    def _has_cell_loads(self) -> bool:
        return bool(self.load.file and self.load.cell_column) and self.mobility.model != "trace"

    def _ray_numbers(self) -> float:
        """About how many numbers the rays of one user take, with `fading.model = "clusters"`."""
        sides = max(bs._shape[0] + bs._shape[1] for bs in self._hardware)
        cells = min(self.cell_count, CELLS_WITH_RAYS + 1)
        per_cell = self.ris.count / (self.cell_count if self.ris.positions_m else 1)
        side = self.ris_elements.max(initial=0) ** 0.5
        links = cells * (sides + 2 * self.users.antennas) + per_cell * (
            2 * side + self.users.antennas
        )
        return float(_RAYS_A_LINK * links)

    @property
    def ris_elements(self) -> Array:
        """(L,): how many each surface has."""
        return np.full(self.ris.count, self.ris.elements, np.int64)

    @property
    def ris_positions_m(self) -> Array:
        """(L, 2): each surface's x and y."""
        if self.ris.positions_m:
            return np.array(self.ris.positions_m)
        angles = 2 * np.pi * np.arange(1, self.ris.count + 1) / max(self.ris.count, 1)
        return self.ris.ring_radius_m * np.column_stack([np.cos(angles), np.sin(angles)])

    @property
    def ris_heights_m(self) -> Array:
        """(L,): each surface's height."""
        return np.full(self.ris.count, self.ris.height_m, float)

    @property
    def ris_facing_deg(self) -> Array:
        """(L,): the azimuth of each surface's normal."""
        if self.ris.facing_deg != ():
            return np.full(self.ris.count, self.ris.facing_deg, float)
        x_m, y_m = self.ris_positions_m.T
        return np.degrees(np.arctan2(y_m, x_m)) % 360 - 180

    def to_toml(self) -> str:
        """Every key, as a scenario file."""
        return tomli_w.dumps(self.model_dump()).encode(errors="replace").decode()

    def _as_settings(self) -> dict[str, Any]:
        """To validate again. Of `channel`, only what was given, so that a set carrier is known."""
        return self.model_dump() | {"channel": self.channel.model_dump(exclude_unset=True)}

    def __repr__(self) -> str:
        return describe(self).text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return describe(self).html()

    def check_crowd(self, users: float, cause: str) -> None:
        """Raise `ValueError` if a run cannot hold this many `users`. `cause` starts its text."""
        if users > MOST_USERS:
            raise ValueError(f"{cause} {users:.0f} users at once; the limit is {MOST_USERS}")
        antennas = [bs.antennas for bs in self._hardware]
        heard = sum(antennas)
        links = users * (self.users.antennas * sum(antennas) + self._listed_count)
        if self._has_clusters:  # only the strongest cells then have a channel
            heard = sum(sorted(antennas)[-CELLS_WITH_RAYS:])
            if (numbers := users * self._ray_numbers()) > MOST_RAY_NUMBERS:
                raise ValueError(
                    f"{cause} {users:.0f} users, whose rays take {numbers:.3g} numbers; the limit "
                    f"is {MOST_RAY_NUMBERS:.0e}"
                )
        elif links > MOST_LINKS:
            raise ValueError(
                f"{cause} {users:.0f} users, who have {links:.3g} links with the network's "
                f"antennas and surfaces; the limit is {MOST_LINKS:.0e}"
            )
        rows = users * self.users.antennas
        if (size := rows * heard * self.channel.subbands) > MOST_COEFFICIENTS:
            raise ValueError(
                f"channel.subbands: with {users:.0f} users, bs.antennas and users.antennas the "
                f"direct channels hold {size:.3g} numbers; the limit is {MOST_COEFFICIENTS:.0e}"
            )
        size = (rows + max(antennas)) * self._element_count * self._channel_copies
        if size > MOST_COEFFICIENTS:
            raise ValueError(
                f"ris.elements: with {users:.0f} users, bs.antennas, channel.subbands, "
                f"csi.delay_blocks and fading.doppler the channels hold {size:.3g} numbers; "
                f"the limit is {MOST_COEFFICIENTS:.0e}"
            )

    def expected_crowd(self, arrival_rate_hz: float) -> float:
        """The most users to expect at once, at this `arrival_rate_hz`."""
        stay_s = self.users.mean_stay_s
        duration_s = self.time.duration_s
        if math.isinf(stay_s):
            return self.users.initial + arrival_rate_hz * duration_s
        left = -math.expm1(-duration_s / stay_s)
        at_end = self.users.initial * (1 - left) + arrival_rate_hz * stay_s * left
        return max(self.users.initial, at_end)

    @model_validator(mode="before")
    @classmethod
    def _with_radio(cls, settings: Any) -> Any:
        """`bs.radio` fills in the keys that [bs] leaves out."""
        if keys := keys_from_radio(settings):
            return settings | {"bs": keys | settings["bs"]}
        return settings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for message in cell_faults(self.network, self.radios, self.bs, self.channel):
            raise ValueError(message)
        for broken, message in (*self._rules(), *self._network_rules(), *self._channel_rules()):
            if broken:
                raise ValueError(message)
        if spacing_hz := self.link.subcarrier_hz:
            try:
                resource_blocks(spacing_hz, self.channel.bandwidth_hz, self.channel.carrier_hz)
            except ValueError as error:
                raise ValueError(f"link.subcarrier_hz: {error}") from None
        if self._element_count > MOST_ELEMENTS:
            raise ValueError(
                f"ris.elements: {self._element_count} in all; the limit is {MOST_ELEMENTS}"
            )
        if self.fading.correlation == "sinc" and self.ris_elements.max(initial=0) > MOST_CORRELATED:
            raise ValueError(
                f"ris.elements: with fading.correlation, the limit is {MOST_CORRELATED} a surface"
            )
        if self.mobility.model != "trace":
            peak_hz = self.users.arrival_rate_hz * max(self.load.profile, default=1.0)
            self.check_crowd(self.expected_crowd(peak_hz), "users.arrival_rate_hz: expect")
        return self

    def _network_rules(self) -> list[tuple[Any, str]]:
        network = self.network
        ris = self.ris
        model = self.channel.model
        cells = self.cell_count
        listed = self._listed_count
        return [
            (
                listed > MOST_SURFACES,
                f"ris.count: makes {listed} surfaces in {cells} cells; "
                f"the limit is {MOST_SURFACES}",
            ),
            (
                (last := -1 if ris.use == "all" else max(ris.use, default=-1)) >= listed,
                f"ris.use: there is no surface {last}; the {listed} are numbered from 0",
            ),
            (
                ris.cell and (len(ris.cell) != len(ris.positions_m) or max(ris.cell) >= cells),
                f"ris.cell: needs a cell from 0 to {cells - 1} for each of ris.positions_m",
            ),
            (cells > 1 and self.relay.enabled, "relay.enabled: relays need a single cell"),
            (
                network.is_laid_out and model == "file",
                'channel.model: "file" has one station, at (0, 0), so it takes no [network]',
            ),
        ]

    def _channel_rules(self) -> list[tuple[Any, str]]:
        model = self.channel.model
        network = self.network
        laws = {row.path_loss or model for row in network.cells}
        laws |= {model} if network.site_count else set()
        is_analogue = any(bs._chain_count < bs.antennas for bs in self._hardware)
        return [
            (
                self._has_clusters and "power-law" in laws,
                'fading.model: "clusters" needs channel.model = "umi" or "uma", in every cell',
            ),
            (
                self._has_buildings and "power-law" in laws,
                'area.buildings: needs channel.model = "umi" or "uma", in every cell',
            ),
            (
                self._has_buildings and network.rings,
                "area.buildings: needs cells at real places; set network.rings = 0",
            ),
            (
                self._has_cell_loads and self.users.hot_spots,
                "load.cell_column: says where users arrive, so users.hot_spots must be empty",
            ),
            (
                self.users.antennas > 1 and not (self.channel.is_statistical or model == "paths"),
                "users.antennas: must be 1 with a channel file or a source of your own",
            ),
            (
                self.relay.enabled
                and (self.channel.subbands > 1 or self.users.antennas > 1 or is_analogue),
                "relay.enabled: relays need channel.subbands = 1, users.antennas = 1 and "
                'bs.chains = "all". A repeater does not: set ris.kind = "repeater"',
            ),
        ]

    def _rules(self) -> list[tuple[Any, str]]:
        time = self.time
        ris = self.ris
        mobility = self.mobility
        channel = self.channel
        traffic = self.traffic
        files_a_slot = traffic.rate_bps * time.slot_s / traffic.packet_bits
        closed = self.users.arrival_rate_hz == 0 and self.users.mean_stay_s == math.inf
        return [
            (
                time.duration_s < time.slot_s,
                f"time.duration_s: must be at least time.slot_s, {time.slot_s:g}",
            ),
            (
                self.slot_count > MOST_SLOTS,
                f"time.duration_s: makes {self.slot_count:.3g} slots of time.slot_s; "
                f"the limit is {MOST_SLOTS:.0e}",
            ),
            (
                time.coherence_s != "auto" and time.coherence_s < time.slot_s,
                f"time.coherence_s: must be at least time.slot_s, {time.slot_s:g}",
            ),
            (
                self.users.rate_window_s > (MOST_WINDOW_SLOTS + 0.5) * time.slot_s,
                f"users.rate_window_s: the limit is {MOST_WINDOW_SLOTS:,} slots, which is "
                f"{MOST_WINDOW_SLOTS * time.slot_s:g} s",
            ),
            (
                traffic.model == "ftp" and files_a_slot > MOST_FILES_A_SLOT,
                f"traffic.packet_bits: makes {files_a_slot:.3g} files a slot for each user; the "
                f"limit is {MOST_FILES_A_SLOT}. 3GPP's files have 4e6 bits",
            ),
            (
                ris.positions_m and len(ris.positions_m) != ris.count,
                f"ris.positions_m: lists {len(ris.positions_m)}, but ris.count is {ris.count}",
            ),
            *(
                (
                    isinstance(value, tuple) and len(value) != ris.count,
                    f"ris.{name}: needs one number, or one for each of ris.count = {ris.count}",
                )
                for name in PER_SURFACE
                if (value := getattr(ris, name)) != () or name != "facing_deg"
            ),
            (
                self.relay.enabled and set(ris.kinds) - {"passive"},
                "ris.kind: relay.enabled makes every surface a relay; give one or the other",
            ),
            (
                len(self.users.positions_m) > self.users.initial,
                f"users.positions_m: has more entries than users.initial, {self.users.initial}",
            ),
            (
                sum(spot.share for spot in self.users.hot_spots) > 1 + 1e-9,
                "users.hot_spots: the shares add up to more than 1",
            ),
            (
                self.csi.model == "pilots" and self.relay.enabled,
                'csi.model: "pilots" cannot sound relays; set relay.enabled = false',
            ),
            (
                self.load.profile and self.load.file,
                "load.file: give either load.file or load.profile",
            ),
            (
                self.load.steady and math.isinf(self.users.mean_stay_s),
                "load.steady: needs users who leave; give a finite users.mean_stay_s",
            ),
            (
                mobility.min_speed_mps > mobility.max_speed_mps,
                f"mobility.min_speed_mps: exceeds max_speed_mps, {mobility.max_speed_mps:g}",
            ),
            (
                mobility.model == "trace" and not mobility.file,
                'mobility.file: is needed when mobility.model is "trace"',
            ),
            (
                channel.model in ("file", "paths") and not channel.file,
                f'channel.file: is needed when channel.model is "{channel.model}"',
            ),
            (
                channel.model == "file" and mobility.model != "trace" and not closed,
                "channel.file: its users stay throughout, so users.arrival_rate_hz must be 0 and "
                "users.mean_stay_s must be inf",
            ),
        ]
