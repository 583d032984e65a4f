"""A network whose cells each have a channel source of their own, which is asked about all users."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rissim.channel.feed import Feed
from rissim.channel.interface import Moment, Source
from rissim.channel.network.interface import NetworkChannels, Sending
from rissim.channel.network.layout import NetworkLayout
from rissim.model import Channels
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import mean_gains
from rissim.model.surface_kinds import Amplified
from rissim.model.user import Standing, User
from rissim.scenario import Scenario

_PLACES_A_CALL = 256
_KEPT = 0.9  # the forgetting factor, a renewal, of gains that the source does not state


class SourcedChannels(NetworkChannels):
    """Interference is exact, through each cell's own surfaces. Other cells' do not scatter it."""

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
        layout, count = self.layout, len(moment.users)
        self.rows = {name: row for row, name in enumerate(moment.user_ids)}
        self.offsets_m, self.given = layout.offsets_m(moment.positions_m), []
        gains, cells = np.zeros((count, len(layout.site) + len(layout.owner))), len(layout.site)
        for cell, feed in enumerate(self._feeds):
            site, surfaces = layout.site[cell], layout.surfaces_of[cell]
            places_m, (x_m, y_m) = frozen(self.offsets_m[:, site]), layout.sites_m[site].tolist()
            users = tuple(
                replace(u, anchor_m=(x, y))
                for u, (x, y) in zip(moment.users, places_m.tolist(), strict=True)
            )
            local = replace(
                moment, positions_m=places_m, users=users, cell=cell, station_m=(x_m, y_m)
            )
            self.given.append(given := feed.channels(local))
            links, hops = _mean_gains(given, layout.elements[surfaces])
            gains[:, cell], gains[:, cells + surfaces] = links[:, 0], links[:, 1:] * hops
            self.own_hops[surfaces] = hops
        if self.given[0].user_gains is None:
            self._smoothed = {
                name: _KEPT * self._smoothed.get(name, now) + (1 - _KEPT) * now
                for name, now in zip(moment.user_ids, gains, strict=True)
            }
            gains = np.reshape(list(self._smoothed.values()), gains.shape)
        self.direct, self.reflected = gains[:, :cells], gains[:, cells:]

    def source(self, cell: int) -> "_Rows":
        return _Rows(self, cell)

    def interference_w(self, cells: Sequence[Sending], serving: Array) -> Array:
        total_w = np.zeros(len(serving))
        for cell, ((problem, decision), given) in enumerate(zip(cells, self.given, strict=True)):
            if decision.beamformers.any():
                everyone = replace(problem, direct=given.direct, ris_user=given.ris_user)
                if amplifiers := problem.amplifiers:
                    gains = Amplified(amplifiers).gains(problem, decision)[0]
                    everyone = replace(everyone, amplifiers=replace(amplifiers, safe_gain=gains))
                heard = (
                    everyone.effective_channel(decision.on, decision.phases) @ decision.beamformers
                )
                total_w += (serving != cell) * (abs(heard) ** 2).sum(axis=1)
        return total_w


def mean_gains_at(layout: NetworkLayout, places_m: Array) -> tuple[Array, Array, Array]:
    """`direct`, `reflected` and `own_hops`, for a new user standing at each place."""
    channels, found = SourcedChannels(layout, layout.scenario.time.slot_s), []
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
        self._network, self._cell = network, cell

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
    antennas, links, hops = given.direct.shape[1], given.user_gains, given.bs_ris_gains
    if links is None:
        links = mean_gains(np.hstack([given.direct, given.ris_user]), np.r_[antennas, elements])
    return links, mean_gains(given.bs_ris.ravel(), antennas * elements) if hops is None else hops
