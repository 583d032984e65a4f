"""A network whose cells each have a channel source of their own, which is asked about all users."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rissim.channel.feed import Feed
from rissim.channel.interface import Moment, Source
from rissim.channel.network.interface import NetworkChannels
from rissim.channel.network.layout import NetworkLayout
from rissim.channel.network.reflection import Incident, Reflection, Sending, power_w, used_beams
from rissim.errors import ControllerError, ScenarioWarning
from rissim.io.path_map import on_one_mast, read_layout
from rissim.model import Channels
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import mean_gains
from rissim.model.decision import radiated_w
from rissim.model.user import Standing, User
from rissim.scenario import Scenario

DRAWS_A_PLACE = 8
_PLACES_A_CALL = 256
_KEPT = 0.9  # the forgetting factor, a renewal, of gains that the source does not state


class SourcedChannels(NetworkChannels):
    """Interference is the exact sum over the paths that the sources give."""

    def __init__(self, layout: NetworkLayout, block_s: float) -> None:
        super().__init__(layout)
        cells = range(len(layout.site))
        self._feeds = [
            Feed(layout.cell_scenario(cell), block_s, _traced(layout.scenario, cell))
            for cell in cells
        ]
        self.given: list[Channels] = []
        self.own_hops = np.zeros(len(layout.owner))
        self._smoothed: dict[str, Array] = {}

    def reset(self) -> None:
        for feed in self._feeds:
            feed.reset()

    def close(self) -> None:
        for feed in self._feeds:
            feed.close()

    def diagnose(self) -> Iterator[str]:
        return (words for feed in self._feeds for words in feed.diagnose())

    def renew(self, moment: Moment) -> None:
        layout = self.layout
        count = len(moment.users)
        self.rows = {name: row for row, name in enumerate(moment.user_ids)}
        self.offsets_m = layout.offsets_m(moment.positions_m)
        self.given = []
        gains = np.zeros((count, len(layout.site) + len(layout.owner)))
        cells = len(layout.site)
        for cell, feed in enumerate(self._feeds):
            site = layout.site[cell]
            surfaces = layout.surfaces_of[cell]
            places_m = frozen(self.offsets_m[:, site])
            (x_m, y_m) = layout.sites_m[site].tolist()
            anchors_m = np.reshape([user.anchor_m for user in moment.users], (count, 2))
            users = tuple(
                replace(user, anchor_m=(x, y))
                for user, (x, y) in zip(
                    moment.users, (anchors_m - (x_m, y_m)).tolist(), strict=True
                )
            )
            local = replace(
                moment, positions_m=places_m, users=users, cell=cell, station_m=(x_m, y_m)
            )
            self.given.append(given := feed.channels(local))
            links, hops = _mean_gains(given, layout.elements[surfaces])
            gains[:, cell] = links[:, 0]
            gains[:, cells + surfaces] = links[:, 1:] * hops
            self.own_hops[surfaces] = hops
        if self.given[0].user_gains is None:
            self._smoothed = {
                name: _KEPT * self._smoothed.get(name, now) + (1 - _KEPT) * now
                for name, now in zip(moment.user_ids, gains, strict=True)
            }
            gains = np.reshape(list(self._smoothed.values()), gains.shape)
        self.direct = gains[:, :cells]
        self.reflected = gains[:, cells:]

    def source(self, cell: int) -> "_Rows":
        return _Rows(self, cell)

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        sent_w = [radiated_w(cell.decision.beamformers) for cell in cells]
        incidents: list[dict[int, Incident]] = [{} for _ in cells]
        for number, cell in enumerate(cells):
            for ris in cell.reflecting():
                surface = self.layout.surfaces_of[number][ris]
                waves = [np.zeros((self.layout.elements[surface], 0))]
                for sector, hop in self._sector_hops[surface].items():
                    waves.append(hop @ used_beams(cells[sector].decision))
                diffuse_w = self._amplifier_hops[surface] @ sent_w
                incidents[number][ris] = Incident(np.hstack(waves), diffuse_w)
        return incidents

    def _interference_w(
        self, cells: Sequence[Sending], reflected: Sequence[list[Reflection]], serving: Array
    ) -> Array:
        total_w = np.zeros(len(serving))
        # By cell: the amplitude at each user of each of its beams.
        received = [
            given.direct.conj() @ used_beams(cell.decision)
            for given, cell in zip(self.given, cells, strict=True)
        ]
        for number, cell in enumerate(cells):
            for one in reflected[number]:
                second_hop = self.given[number].ris_user[:, cell.elements_of(one.ris)].conj()
                second_hop = second_hop * one.coefficients
                received[number] += second_hop @ one.own_waves
                noise_w = power_w(second_hop @ one.noise.waves)
                noise_w += one.noise.diffuse_w * power_w(second_hop)
                total_w += (serving != number) * noise_w
                if one.foreign.waves.size:
                    surface = self.layout.surfaces_of[number][one.ris]
                    for sector, hop in self._sector_hops[surface].items():
                        received[sector] += second_hop @ hop @ used_beams(cells[sector].decision)
        for number, amplitudes in enumerate(received):
            total_w += (serving != number) * power_w(amplitudes)
        return total_w

    @cached_property
    def _sector_hops(self) -> list[dict[int, Array]]:
        """By surface: the (N, M) hop from each other sector of its own mast, if a map has it."""
        layout = self.layout
        hops: list[dict[int, Array]] = [{} for _ in layout.owner]
        if layout.scenario.channel.model != "paths":
            return hops
        is_on_one_mast = on_one_mast(layout.sites_m)
        for surface, owner in enumerate(layout.owner.tolist()):
            ris = layout.surfaces_of[owner].searchsorted(surface)
            for sector in np.flatnonzero(is_on_one_mast[owner]).tolist():
                if sector != owner:
                    source: Any = self._feeds[owner].source
                    hops[surface][sector] = source.hop_from(self._feeds[sector].source, ris)
        return hops

    @cached_property
    def _amplifier_hops(self) -> Array:
        """(R, C): the mean gain to each amplifier from the cells whose hop to it is not known.

        A source gives no such hop, so the gain to a user who stands at the surface stands in.
        """
        layout = self.layout
        scenario = self.layout.scenario
        gains = np.zeros((len(layout.owner), len(layout.site)))
        kinds = np.resize(scenario.ris.kinds, layout.listed_count)[layout.numbers]
        if len(layout.site) == 1 or not len(amplifying := np.flatnonzero(kinds != "passive")):
            return gains
        places_m = layout.surfaces_m[amplifying]
        if scenario.channel.model == "paths":
            traced = read_layout(scenario.channel.file)
            places_m = traced.points_m[traced.tree.query(places_m)[1], :2]
        try:
            gains[amplifying] = mean_direct_gains(layout, places_m)
        except ControllerError as error:
            warnings.warn(
                "the amplifiers hear no other cell, as the source gave no channel for a user who "
                f"stands at one: {error}",
                ScenarioWarning,
                stacklevel=2,
            )
        for surface, owner in enumerate(layout.owner.tolist()):
            gains[surface, [owner, *self._sector_hops[surface]]] = 0
        return gains


def mean_direct_gains(layout: NetworkLayout, places_m: Array) -> Array:
    """(K, C): the mean over a few users at each place, as a source may give only faded channels."""
    direct = mean_gains_at(layout, places_m.repeat(DRAWS_A_PLACE, axis=0))[0]
    return direct.reshape(len(places_m), DRAWS_A_PLACE, -1).mean(axis=1)


def mean_gains_at(layout: NetworkLayout, places_m: Array) -> tuple[Array, Array, Array]:
    """`direct`, `reflected` and `own_hops`, for a new user standing at each place."""
    channels = SourcedChannels(layout, layout.scenario.time.slot_s)
    found = []
    try:
        channels.reset()
        for batch in np.array_split(np.arange(len(places_m)), 1 + len(places_m) // _PLACES_A_CALL):
            users = tuple(
                User(str(number), str(number), Standing((x_m, y_m)), False, (x_m, y_m))
                for number, (x_m, y_m) in zip(batch, places_m[batch].tolist(), strict=True)
            )
            channels.renew(Moment(0.0, 0, tuple(one.id for one in users), places_m[batch], users))
            found.append((channels.direct, channels.reflected))
    finally:
        channels.close()
    direct, reflected = map(np.concatenate, zip(*found, strict=True))
    return direct, reflected, channels.own_hops


class _Rows:
    def __init__(self, network: SourcedChannels, cell: int) -> None:
        self._network = network
        self._cell = cell

    def channels(self, moment: Moment) -> Channels:
        given = self._network.given[self._cell]
        rows = [self._network.rows[name] for name in moment.user_ids]
        gains = None if given.user_gains is None else given.user_gains[rows]
        return replace(
            given, direct=given.direct[rows], ris_user=given.ris_user[rows], user_gains=gains
        )


def _traced(scenario: Scenario, cell: int) -> Source | None:
    """A map's source needs the whole network, to find its own cell's part."""
    if scenario.channel.model != "paths":
        return None
    from rissim.channel.ray_traced import RayTraced  # it loads the compiler

    return RayTraced(scenario, cell)


def _mean_gains(given: Channels, elements: Array) -> tuple[Array, Array]:
    antennas = given.direct.shape[1]
    links = given.user_gains
    hops = given.bs_ris_gains
    if links is None:
        links = mean_gains(np.hstack([given.direct, given.ris_user]), np.r_[antennas, elements])
    return links, mean_gains(given.bs_ris.ravel(), antennas * elements) if hops is None else hops
