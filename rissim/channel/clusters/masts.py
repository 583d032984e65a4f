"""The clusters from masts to users. The sectors of one mast share theirs."""

import numpy as np

from rissim.channel.antennas import AntennaArray
from rissim.channel.clusters.generator import Clusters, Geometry, draw_clusters
from rissim.channel.path_loss import UrbanMacro
from rissim.channel.propagation import LinkGains, Propagation
from rissim.model.arrays import Array


class Masts:
    """A mast is the cells that have one site, one height and one law of path loss.

    Attributes:
        of_cell: (C,). Each cell's mast.
        cells: The first cell of each mast.
        handset: A user's antennas, facing any way.
        los_polarisations: To the handset, from each cell and then from each surface.
        los_couplings: The mean square of each of those.
    """

    def __init__(self, propagation: Propagation) -> None:
        self._propagation = propagation
        self._layout = layout = propagation.layout
        is_macro = [isinstance(laws.direct, UrbanMacro) for laws in layout.laws]
        self._is_macro = np.r_[is_macro, np.zeros(layout.surfaces.size, bool)]
        mounts = np.c_[layout.stations.site, layout.stations.heights_m, is_macro]
        _, self.cells, self.of_cell = np.unique(
            mounts, axis=0, return_index=True, return_inverse=True
        )
        self.handset = user = AntennaArray.handset(layout.scenario.users.antennas, 0.0)
        senders = *layout.station_arrays, *layout.surface_arrays
        self.los_polarisations = [los_polarisation(sender, user) for sender in senders]
        self.los_couplings = np.array([np.mean(one**2) for one in self.los_polarisations])

    def geometry(self, links: LinkGains, places_m: Array, columns: Array) -> Geometry:
        """User after user, for these `columns` of `links`: cells, and then surfaces."""
        propagation = self._propagation
        around = links.around
        assert around
        heights_m = propagation.heights_m(around)
        los = links.los[:, columns]
        normals = around.normals[..., propagation.draw_columns[columns]]
        shadowing = np.where(los, normals[:, 0], normals[:, 1])
        if not self._layout.scenario.channel.shadowing:
            shadowing = 0 * shadowing
        fields = heights_m, self._is_macro[columns], los, around.buildings.is_indoors, shadowing
        return Geometry(
            propagation.vectors_m(places_m, heights_m)[:, columns].reshape(-1, 3),
            *(np.broadcast_to(field, los.shape).ravel() for field in fields),
        )

    def draw(self, rng: np.random.Generator, geometry: Geometry) -> Clusters:
        return draw_clusters(rng, geometry, self._layout.scenario.channel.carrier_hz)

    def ray_gains(self, clusters: Clusters) -> tuple[Array, Array]:
        """(K, C) each, for clusters from all masts: the line of sight's share, and the rays' gain.

        The rays' gain is over the isotropic path loss, and includes their own share of the power.
        """
        links = np.arange(len(clusters.powers)).reshape(-1, len(self.cells))[:, self.of_cell]
        gains = np.empty(links.shape)
        for mast, first in enumerate(self.cells):
            cells = np.flatnonzero(self.of_cell == mast)
            arrays = [self._layout.station_arrays[cell] for cell in cells]
            gains[:, cells] = clusters.at(links[:, first]).scattered_gains(arrays, self.handset)
        los_shares = clusters.los_share[links]
        return los_shares, gains * (1 - los_shares)

    def mean_gains(self, links: LinkGains, los_shares: Array, ray_gains: Array) -> Array:
        """(K, C): from one antenna to one antenna, summed over all rays."""
        isotropic = links.isotropic[:, : links.cell_count]
        couplings = self.los_couplings[: links.cell_count]
        return isotropic * ray_gains + links.direct * los_shares * couplings


def los_polarisation(sender: AntennaArray, receiver: AntennaArray) -> Array:
    """(receiver's antennas, sender's): the amplitude along a line of sight, equation 7.5-29."""
    sent = sender.slants_rad[sender.slant_numbers]
    return np.cos(receiver.slants_rad[receiver.slant_numbers, None] + sent)
