"""The clustered channels of a network: each link is its line of sight plus its rays."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rissim.channel.antennas import LineOfSight, lengths, unit_vectors
from rissim.channel.clusters.generator import Geometry
from rissim.channel.clusters.masts import Masts, los_polarisation
from rissim.channel.clusters.ray_sums import fixed_response
from rissim.channel.clusters.user_rays import UserRays
from rissim.channel.interface import Moment
from rissim.channel.model import Statistics
from rissim.channel.path_loss import UrbanMacro
from rissim.channel.propagation import LinkGains, Propagation
from rissim.channel.reflection import Sending, mean_radiated_w, used_beams
from rissim.channel.small_scale import SmallScale
from rissim.model import Channels
from rissim.model.arrays import Array, frozen
from rissim.model.partition import Partition
from rissim.model.receivers import Interference
from rissim.model.streams import stream
from rissim.model.subbands import centre_offsets_hz
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.model.user import Regrouping, User
from rissim.scenario.schema import CELLS_WITH_RAYS


class ClusterFading(SmallScale):
    """Links go by column: the cells, and then the surfaces. Arrays have a leading axis F."""

    def __init__(
        self, propagation: Propagation, line_of_sight: LineOfSight, block_s: float
    ) -> None:
        self._propagation = propagation
        self._layout = layout = propagation.layout
        self._line_of_sight = line_of_sight
        self._block_s = block_s
        channel = layout.scenario.channel
        self._offsets_hz = centre_offsets_hz(channel.bandwidth_hz, channel.subbands)
        self._masts = Masts(propagation)
        self._senders = [*layout.station_arrays, *layout.surface_arrays]
        self._cell_count = len(layout.stations)
        self._block = 0
        self._users: Sequence[User] = ()
        self._rays = np.zeros(0, object)
        self._los = np.zeros((0, len(self._senders)), bool)
        self._los_shares = np.zeros((0, self._cell_count))
        self._ray_gains = np.zeros((0, self._cell_count))
        self._first_hops: dict[int, tuple[Array, Array, Array, Array]] = {}
        self._own_rows: dict[int, Array] = {}
        self._own_statistics: dict[int, tuple[list[Array], Array]] = {}

    def renew(self, moment: Moment, places_m: Array, links: LinkGains) -> LinkGains:
        self._regroup(moment.users)
        blocks_s = (moment.block - self._block) * self._block_s
        self._block = moment.block
        for row, (user, rays) in enumerate(zip(moment.users, self._rays, strict=True)):
            if is_due := rays.advance(places_m[row], user.route.speed_mps, blocks_s):
                rows = np.array([row])
                columns = np.arange(len(self._senders))
                rays.redraw(self._masts.geometry(links.of_users(rows), places_m[rows], columns))
            if is_due or links.los[row].tobytes() != self._los[row].tobytes():
                clusters = rays.mast_clusters(links.los[row].copy())
                self._los_shares[row], self._ray_gains[row] = self._masts.ray_gains(clusters)
        self._los = links.los
        self._links = links
        self._vectors_m = self._propagation.vectors_m(
            places_m, self._propagation.heights_m(links.around)
        )
        self._direct_gains = self._masts.mean_gains(links, self._los_shares, self._ray_gains)
        self._cross_links: dict[int, tuple[Array, Array]] = {}
        return links._replace(gains=np.hstack([self._direct_gains, links.second_hops]))

    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        cell = moment.cell
        self._own_rows[cell] = rows = users.rows[cell]
        columns = self._own_columns(cell)
        means = [self._steered(rows, column, self._vectors_m[rows, column]) for column in columns]
        links = [self._with_rays(rows, *link) for link in zip(columns, means, strict=True)]
        steered_gains, scattered_gains = self._own_gains(cell)
        self._own_statistics[cell] = means, scattered_gains
        hops, _, steered_hops, scattered_hops = self._hops(cell)
        gains = frozen(steered_gains + scattered_gains), frozen(steered_hops + scattered_hops)
        return self._as_channels(links, hops, *gains)

    def statistics(self, cell: int) -> Statistics:
        return partial(self._statistics, cell)

    def add_interference(
        self, heard: Interference, cells: Sequence[Sending], serving: Array
    ) -> None:
        """A user's strongest cells reach it by their rays, and the others with their mean power."""
        for number, cell in enumerate(cells):
            if not (beams := used_beams(cell.decision)).size:
                continue
            if number not in self._cross_links:
                rows = np.flatnonzero(self._has_rays(number))
                steered = self._steered(rows, number, self._vectors_m[rows, number])
                self._cross_links[number] = rows, self._with_rays(rows, number, steered)
            rows, channels = self._cross_links[number]
            is_other = serving != number
            heard.add_waves(self._flat_if_one(channels) @ beams, rows, is_other[rows])
            is_other[rows] = False
            radiated_w = mean_radiated_w(cell.decision)
            heard.white_w += is_other * self._direct_gains[:, number] * radiated_w

    def _has_rays(self, cell: int) -> Array:
        """(K,): whether the cell is among a user's strongest."""
        received = self._direct_gains * self._layout.stations.max_power_w
        return (received > received[:, [cell]]).sum(axis=1) < CELLS_WITH_RAYS

    def _regroup(self, users: Sequence[User]) -> None:
        if users == self._users:
            return
        rows = Regrouping(self._users, users)
        self._users = users
        self._rays = rows.carried(self._rays)
        self._los = rows.carried(self._los)
        self._los_shares = rows.carried(self._los_shares)
        self._ray_gains = rows.carried(self._ray_gains)
        for row in rows.newcomers:
            self._rays[row] = UserRays(self._layout, self._masts, users[row])

    def _own_columns(self, cell: int) -> list[int]:
        return [cell, *(self._cell_count + self._layout.surfaces_by_cell.rows[cell]).tolist()]

    def _shares(self, rows: Array, column: int) -> tuple[Array, Array]:
        """(n,) each: the line of sight's share of the power, and the rays' gain."""
        if column < self._cell_count:
            return self._los_shares[rows, column], self._ray_gains[rows, column]
        found = [rays.surface_gains(column) for rays in self._rays[rows]]
        los_shares, ray_gains = np.reshape(found, (-1, 2)).T
        return los_shares, ray_gains

    def _own_gains(self, cell: int) -> tuple[Array, Array]:
        """(K, 1 + L) each: the mean gains of the lines of sight, and of the rays."""
        rows = self._own_rows[cell]
        steered = []
        scattered = []
        for column in self._own_columns(cell):
            los_shares, ray_gains = self._shares(rows, column)
            coupling = self._masts.los_couplings[column]
            steered.append(self._links.gains[rows, column] * los_shares * coupling)
            scattered.append(self._links.isotropic[rows, column] * ray_gains)
        return np.column_stack(steered), np.column_stack(scattered)

    def _with_rays(self, rows: Array, column: int, steered: Array) -> Array:
        """(F, n R, N): from a station or a surface to these users, given the lines of sight."""
        links = steered.copy()
        los_shares = self._shares(rows, column)[0]
        amplitudes = np.sqrt(self._links.isotropic[rows, column] * (1 - los_shares))
        weights = amplitudes[:, None] * self._delay_phases(self._vectors_m[rows, column]).T
        for at, rays in enumerate(self._rays[rows]):
            links[:, at] += weights[at, :, None, None] * rays.response(column)
        return _with_antenna_rows(links)

    def _steered(self, rows: Array, column: int, vectors_m: Array) -> Array:
        """(F, n, R, N): the lines of sight, if the users are at the ends of these vectors."""
        sender = self._senders[column]
        polarisation = self._masts.los_polarisations[column]
        links = np.zeros((len(self._offsets_hz), len(rows), *polarisation.shape), complex)
        gains = self._links.gains[rows, column] * self._shares(rows, column)[0]
        if len(seen := np.flatnonzero(gains)):
            vectors_m = vectors_m[seen]
            offsets = np.array([rays.array.offsets_wavelengths for rays in self._rays[rows[seen]]])
            at_user = np.exp(-2j * np.pi * offsets @ unit_vectors(vectors_m)[..., None])
            leaving = self._line_of_sight.response(sender, vectors_m)[:, None]
            weights = np.sqrt(gains[seen]) * self._delay_phases(vectors_m)
            links[:, seen] = weights[..., None, None] * (at_user * polarisation * leaving)
        return links

    def _delay_phases(self, vectors_m: Array) -> Array:
        """(F, n): how the time of flight turns each sub-band, against the carrier."""
        delays_s = lengths(vectors_m) / SPEED_OF_LIGHT_MPS
        return np.exp(-2j * np.pi * np.outer(self._offsets_hz, delays_s))

    def _statistics(self, cell: int, errors_m: Array) -> tuple[Channels, Array, Array]:
        means, scattered_gains = self._own_statistics[cell]
        if errors_m.any():
            rows = self._own_rows[cell]
            shifts_m = np.c_[errors_m, np.zeros(len(rows))]
            means = [
                self._steered(rows, column, self._vectors_m[rows, column] + shifts_m)
                for column in self._own_columns(cell)
            ]
        links = [_with_antenna_rows(one) for one in means]
        _, steered_hops, _, scattered_hops = self._hops(cell)
        return self._as_channels(links, steered_hops), scattered_gains, scattered_hops

    def _as_channels(self, links: list[Array], hops: Array, *gains: Array) -> Channels:
        """The signal model conjugates the links to the users."""
        direct, *reflected = links
        ris_user = np.concatenate([direct[..., :0], *reflected], axis=-1)
        arrays = direct.conj(), hops, ris_user.conj()
        return Channels(*(frozen(self._flat_if_one(array)) for array in arrays), *gains)

    def _flat_if_one(self, array: Array) -> Array:
        return array[0] if len(self._offsets_hz) == 1 else array

    def _hops(self, cell: int) -> tuple[Array, Array, Array, Array]:
        """The (F, Q, M) first hops, their lines of sight, and the (L,) mean gains of both parts."""
        if cell not in self._first_hops:
            surfaces = self._layout.surfaces_by_cell.rows[cell].tolist()
            found = [self._hop(cell, surface) for surface in surfaces]
            antennas = self._layout.stations.antennas[cell]
            none = np.zeros((len(self._offsets_hz), 0, antennas), complex)
            self._first_hops[cell] = (
                np.concatenate([none, *(hop[0] + hop[1] for hop in found)], axis=1),
                np.concatenate([none, *(hop[0] for hop in found)], axis=1),
                np.array([np.mean(abs(hop[0]) ** 2) for hop in found], float),
                np.array([hop[2] for hop in found], float),
            )
        return self._first_hops[cell]

    def _hop(self, cell: int, surface: int) -> tuple[Array, Array, float]:
        """Its line of sight, its rays and their mean gain. Neither end moves, so it is fixed."""
        layout = self._layout
        propagation = self._propagation
        station = layout.station_arrays[cell]
        panel = layout.surface_arrays[surface]
        vectors_m = propagation.hop_vectors_m[[surface], cell]
        geometry = Geometry(
            vectors_m,
            receiver_height_m=layout.surfaces.heights_m[[surface]],
            is_macro=np.array([isinstance(layout.laws[cell].first_hop, UrbanMacro)]),
            los=propagation.own_hops_in_sight[[surface]],
            is_indoors=np.zeros(1, bool),
            shadowing=np.zeros(1),
        )
        rng = stream(layout.scenario.seed, "first hop", str(layout.surfaces.numbers[surface]))
        clusters = self._masts.draw(rng, geometry)
        los_share = clusters.los_share[0]
        rays, ray_gain = fixed_response(rng, clusters, station, panel, self._offsets_hz)
        scattered_gain = propagation.isotropic_first_hop(surface) * (1 - los_share)
        steered = self._line_of_sight.between(station, panel, vectors_m[0])
        steered *= los_polarisation(station, panel)
        steered *= np.sqrt(propagation.own_first_hops[surface] * los_share)
        phases = self._delay_phases(vectors_m)[..., None]
        return phases * steered, phases * scattered_gain**0.5 * rays, scattered_gain * ray_gain


def _with_antenna_rows(links: Array) -> Array:
    """From (F, n, R, N) to (F, n R, N)."""
    subbands, users, antennas, elements = links.shape
    return links.reshape(subbands, users * antennas, elements)
