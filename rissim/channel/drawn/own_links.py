"""One cell's channels to its own users and surfaces: mean gains, line of sight and fading."""

import numpy as np

from rissim.channel.antennas import LineOfSight, unit_vectors, user_phases
from rissim.channel.drawn.correlation import correlate
from rissim.channel.fading import BS_RIS, open_fader
from rissim.channel.interface import Moment, anchors_m
from rissim.channel.propagation import Propagation
from rissim.model import Channels
from rissim.model.arrays import Array, frozen
from rissim.model.user import Standing, User
from rissim.scenario.installed import installed_elements

_FIRST_HOPS = (User(BS_RIS, BS_RIS, Standing((0.0, 0.0))),)  # they fade as a standing user does


class OwnLinks:
    """h = sqrt(gain) (sqrt(s) a + sqrt(1 - s) z), for the steered share s and the fading z.

    Fading is drawn for every listed surface, so that `ris.use` changes no other link's.
    """

    def __init__(
        self, propagation: Propagation, cell: int, line_of_sight: LineOfSight, block_s: float
    ) -> None:
        layout = propagation.layout
        rows = layout.surfaces_by_cell.rows[cell]
        surfaces = layout.surfaces.at(rows)
        station = layout.stations.rows[cell]
        self._scenario = scenario = layout.cell_scenario(cell)
        self._line_of_sight = line_of_sight
        self._steered_share = scenario.fading.steered_share
        self._antennas = antennas = station.bs.antennas
        self._sizes = np.r_[antennas, surfaces.elements]
        self._arrays = [layout.station_arrays[cell], *(layout.surface_arrays[row] for row in rows)]
        self._mounts_m = np.vstack(
            [[0, 0, station.bs.height_m], np.c_[surfaces.local_m, surfaces.heights_m]]
        )
        is_installed = installed_elements(scenario)
        is_cut = not is_installed.all()
        self._hop_rows = is_installed if is_cut else slice(None)
        self._link_columns = np.r_[[True] * antennas, is_installed] if is_cut else slice(None)
        self._user_antennas = scenario.users.antennas
        self._row_size = antennas + len(is_installed)
        self._user_fader = open_fader(scenario, self._user_antennas * self._row_size, block_s)
        self._hop_fader = open_fader(scenario, antennas * len(is_installed), block_s)
        self._hop_gains = frozen(propagation.own_first_hops[rows])
        amplitudes = np.repeat(self._hop_gains**0.5, surfaces.elements)[:, None]
        self._hop_shares = self._steered_share * propagation.own_hops_in_sight[rows]
        hop_shares = self._hop_shares.repeat(surfaces.elements)[:, None]
        scattered = amplitudes * np.sqrt((1 - hop_shares) / 2)
        self._hop_scattered = scattered.repeat(antennas, axis=1).astype(complex)
        self._hop_steered = np.zeros_like(self._hop_scattered)
        if self._steered_share and len(rows):
            self._hop_steered = amplitudes * np.sqrt(hop_shares) * self._hop_responses()

    def channels(self, moment: Moment, gains: Array, in_sight: Array) -> Channels:
        """`gains` and `in_sight` are (K, 1 + L): the direct link, and then each surface's."""
        steered_shares = self._steered_share * in_sight
        self._large_scale = moment, gains, steered_shares
        links = self._user_fader.scatter(moment.users, moment.block)
        links = links.reshape(-1, self._row_size)[:, self._link_columns]
        hops = self._hop_fader.scatter(_FIRST_HOPS, moment.block)
        hops = hops.reshape(-1, self._antennas)[self._hop_rows]
        if self._scenario.fading.correlation == "sinc":
            surfaces = self._sizes[1:], self._scenario.ris.spacing_wavelengths
            correlated = correlate(links[:, self._antennas :].T, *surfaces).T
            links = np.hstack([links[:, : self._antennas], correlated])
            hops = correlate(hops, *surfaces)
        # As pairs of reals, since NumPy would first make each amplitude complex.
        amplitudes = np.sqrt(gains * (1 - steered_shares) / 2).repeat(2 * self._sizes, axis=1)
        if self._user_antennas > 1:
            amplitudes = amplitudes.repeat(self._user_antennas, axis=0)
        amplitudes *= np.ascontiguousarray(links).view(float)
        links = amplitudes.view(complex)
        hops = hops * self._hop_scattered
        if self._steered_share:
            self._true_means = self._steered(anchors_m(moment.users), gains * steered_shares)
            links += self._true_means
            hops += self._hop_steered
        direct = frozen(links[:, : self._antennas].copy())
        ris_user = frozen(links[:, self._antennas :].copy())
        return Channels(direct, frozen(hops), ris_user, frozen(gains), self._hop_gains)

    def statistics(self, errors_m: Array) -> tuple[Channels, Array, Array]:
        """Of the last channels, for users who are believed to be `errors_m` from where they are."""
        moment, gains, steered_shares = self._large_scale
        if not self._steered_share:
            links = np.zeros((len(gains) * self._user_antennas, self._sizes.sum()), complex)
        elif errors_m.any():
            links = self._steered(anchors_m(moment.users) + errors_m, gains * steered_shares)
        else:
            links = self._true_means
        means = Channels(links[:, : self._antennas], self._hop_steered, links[:, self._antennas :])
        return means, gains * (1 - steered_shares), self._hop_gains * (1 - self._hop_shares)

    def _steered(self, places_m: Array, gains: Array) -> Array:
        """(K R, M + Q): the steered parts of g_k and h_k, which the signal model conjugates."""
        raised_m = np.full((len(places_m), 1, 3), self._scenario.users.height_m)
        raised_m[:, 0, :2] = places_m
        vectors_m = raised_m - self._mounts_m
        links = np.sqrt(gains).repeat(self._sizes, axis=1)
        links = links * self._line_of_sight.responses(self._arrays, vectors_m)
        if self._user_antennas > 1:
            phases = user_phases(unit_vectors(vectors_m), self._user_antennas).swapaxes(1, 2)
            links = links[:, None] * phases.repeat(self._sizes, axis=2)
        return links.reshape(-1, links.shape[-1]).conj()

    def _hop_responses(self) -> Array:
        """(Q, M)."""
        station, *surfaces = self._arrays
        vectors_m = self._mounts_m[1:] - self._mounts_m[0]
        pairs = zip(surfaces, vectors_m, strict=True)
        return np.vstack([self._line_of_sight.between(station, *pair) for pair in pairs])
