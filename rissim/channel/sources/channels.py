"""Channels from sources. Each cell has a source of its own, which is asked about all users."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from rissim.channel.interface import Moment, anchors_m, standing_moment
from rissim.channel.layout import Layout
from rissim.channel.model import ChannelModel, MeanGains
from rissim.channel.reflection import (
    Incident,
    Reflection,
    Sending,
    as_mean_waves,
    mean_radiated_w,
    used_beams,
)
from rissim.channel.sources.feed import Feed
from rissim.errors import ControllerError, InputError, ScenarioWarning
from rissim.io.path_map import read_layout
from rissim.model import Channels
from rissim.model.arrays import Array, frozen, summed_powers
from rissim.model.csi_quality import first_hop_gains, user_link_gains
from rissim.model.partition import Partition
from rissim.model.receivers import Interference, antenna_rows, by_user
from rissim.model.user import Regrouping, User

DRAWS_A_PLACE = 8
_PLACES_A_CALL = 256
_KEPT = 0.9  # the forgetting factor, a renewal, of gains that the source does not state


class SourcedChannels(ChannelModel):
    """Interference is the exact sum over the paths that the sources give."""

    def __init__(self, layout: Layout, block_s: float) -> None:
        super().__init__(layout)
        self._feeds = [Feed(layout, cell, block_s) for cell in range(len(layout.stations))]
        self._given: list[Channels] = []
        self._users: Sequence[User] = ()
        self._smoothed_users: Sequence[User] = ()
        self._smoothed = np.zeros((0, len(layout.stations) + layout.surfaces.size))

    def reset(self) -> Iterator[str]:
        for feed in self._feeds:
            feed.reset()
        return (words for feed in self._feeds for words in feed.diagnose())

    def close(self) -> None:
        for feed in self._feeds:
            feed.close()

    def renew(self, moment: Moment) -> None:
        self._users = moment.users
        self._given = [
            feed.channels(self._seen_from(cell, moment)) for cell, feed in enumerate(self._feeds)
        ]

    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        cell = moment.cell
        given = self._given[cell]
        if users.has_all(cell):
            return given
        rows = antenna_rows(users.rows[cell], self.layout.scenario.users.antennas)
        return Channels(
            frozen(given.direct[..., rows, :]),
            given.bs_ris,
            frozen(given.ris_user[..., rows, :]),
            None if given.user_gains is None else users.part(cell, given.user_gains),
            given.bs_ris_gains,
        )

    def mean_gains(self) -> MeanGains:
        """The sources' own, or else a moving average of their channels' mean squares."""
        layout = self.layout
        cells = len(layout.stations)
        gains = np.zeros((len(self._users), cells + layout.surfaces.size))
        first_hops = np.zeros(layout.surfaces.size)
        for cell, surfaces in enumerate(layout.surfaces_by_cell.rows):
            links, hops = _mean_gains(self._given[cell], layout.surfaces.elements[surfaces])
            gains[:, cell] = links[:, 0]
            gains[:, cells + surfaces] = links[:, 1:] * hops
            first_hops[surfaces] = hops
        if self._given[0].user_gains is None:
            rows = Regrouping(self._smoothed_users, self._users)
            earlier = rows.carried(self._smoothed, gains[rows.newcomers])
            self._smoothed_users = self._users
            self._smoothed = gains = _KEPT * earlier + (1 - _KEPT) * gains
        return MeanGains(gains[:, :cells], gains[:, cells:], first_hops)

    def check_users(self, user_ids: tuple[str, ...]) -> None:
        channel = self.layout.scenario.channel
        if channel.model == "file":
            # Ask a copy, as the source keeps to the first users that it is asked for.
            moment = Moment(0.0, 0, user_ids, np.zeros((len(user_ids), 2)), ())
            count = len(copy(self._feeds[0].source).channels(moment).direct.T[0])
            if count != len(user_ids):
                raise InputError(f"{channel.file}: holds {count} users, not {len(user_ids)}")

    def _seen_from(self, cell: int, moment: Moment) -> Moment:
        """With all places relative to the cell's station."""
        layout = self.layout
        station = layout.stations.rows[cell]
        if cell == 0 and station.position_m == (0, 0) and not layout.wraps:
            return moment
        local_m = layout.offsets_m(anchors_m(moment.users))[:, station.site].tolist()
        users = (
            replace(user, anchor_m=(x_m, y_m))
            for user, (x_m, y_m) in zip(moment.users, local_m, strict=True)
        )
        return replace(
            moment,
            positions_m=frozen(layout.offsets_m(moment.positions_m)[:, station.site]),
            users=tuple(users),
            cell=cell,
            station_m=station.position_m,
        )

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        sent_w = [mean_radiated_w(cell.decision) for cell in cells]
        incidents: list[dict[int, Incident]] = [{} for _ in cells]
        for number, cell in enumerate(cells):
            for ris in cell.reflecting():
                surface = self.layout.surfaces_by_cell.rows[number][ris]
                waves = [np.zeros((self.layout.surfaces.elements[surface], 0))]
                for sector, hop in self._sector_hops[surface].items():
                    waves.append(as_mean_waves(hop @ used_beams(cells[sector].decision)))
                diffuse_w = self._amplifier_hops[surface] @ sent_w
                incidents[number][ris] = Incident(np.hstack(waves), diffuse_w)
        return incidents

    def _add_interference(
        self,
        heard: Interference,
        cells: Sequence[Sending],
        reflected: Sequence[list[Reflection]],
        serving: Array,
    ) -> None:
        antennas = self.layout.scenario.users.antennas
        # By cell: the amplitude of each of its beams at each user's antennas.
        received = [
            given.direct.conj() @ used_beams(cell.decision)
            for given, cell in zip(self._given, cells, strict=True)
        ]
        for number, cell in enumerate(cells):
            is_other = serving != number
            for one in reflected[number]:
                second_hop = self._given[number].ris_user[..., cell.elements_of(one.ris)].conj()
                second_hop = second_hop * one.coefficients
                received[number] = received[number] + second_hop @ one.own_waves
                heard.add_waves(second_hop @ one.noise.waves, counts=is_other)
                path_gains = summed_powers(by_user(second_hop, antennas)).mean(axis=-1)
                heard.white_w += is_other * one.noise.diffuse_w * path_gains
                if one.foreign.waves.size:
                    surface = self.layout.surfaces_by_cell.rows[number][one.ris]
                    for sector, hop in self._sector_hops[surface].items():
                        waves = second_hop @ hop @ used_beams(cells[sector].decision)
                        received[sector] = received[sector] + waves
        for number, amplitudes in enumerate(received):
            heard.add_waves(amplitudes, counts=serving != number)

    @cached_property
    def _sector_hops(self) -> list[dict[int, Array]]:
        """By surface: the (N, M) hop from each other sector of its own mast, if a map has it."""
        layout = self.layout
        site = layout.stations.site
        hops: list[dict[int, Array]] = [{} for _ in range(layout.surfaces.size)]
        if layout.scenario.channel.model != "paths":
            return hops
        for owner, surfaces in enumerate(layout.surfaces_by_cell.rows):
            own = self._feeds[owner].source
            for sector in np.flatnonzero(site == site[owner]).tolist():
                for ris, surface in enumerate(surfaces if sector != owner else ()):
                    hops[surface][sector] = own.hop_from(self._feeds[sector].source, ris)
        return hops

    @cached_property
    def _amplifier_hops(self) -> Array:
        """(R, C): the mean gain to each amplifier from the cells whose hop to it is not known.

        A source gives no such hop, so the gain to a user who stands at the surface stands in.
        """
        layout = self.layout
        scenario = self.layout.scenario
        gains = np.zeros((layout.surfaces.size, len(layout.stations)))
        if not len(amplifying := np.flatnonzero(layout.surfaces.kinds != "passive")):
            return gains
        places_m = layout.surfaces.positions_m[amplifying]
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
        for surface, owner in enumerate(layout.surfaces.owner.tolist()):
            gains[surface, [owner, *self._sector_hops[surface]]] = 0
        return gains


def mean_direct_gains(layout: Layout, places_m: Array) -> Array:
    """(K, C): the mean over a few users at each place, as a source may give only faded channels."""
    direct = mean_gains_at(layout, places_m.repeat(DRAWS_A_PLACE, axis=0)).direct
    return direct.reshape(len(places_m), DRAWS_A_PLACE, -1).mean(axis=1)


def mean_gains_at(layout: Layout, places_m: Array) -> MeanGains:
    """For a new user who stands at each place."""
    found = []
    with closing(SourcedChannels(layout, layout.scenario.time.slot_s)) as channels:
        channels.reset()
        for batch in np.array_split(np.arange(len(places_m)), 1 + len(places_m) // _PLACES_A_CALL):
            channels.renew(standing_moment(list(map(str, batch)), places_m[batch]))
            found.append(channels.mean_gains())
    direct = np.vstack([one.direct for one in found])
    reflected = np.vstack([one.reflected for one in found])
    return MeanGains(direct, reflected, found[-1].first_hops)


def _mean_gains(given: Channels, elements: Array) -> tuple[Array, Array]:
    links = given.user_gains
    hops = given.bs_ris_gains
    links = user_link_gains(given, elements) if links is None else links
    return links, first_hop_gains(given.bs_ris, elements) if hops is None else hops
