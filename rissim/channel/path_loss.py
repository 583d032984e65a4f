"""Laws of path loss. Each gives the mean power gains of links between isotropic antennas."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from rissim.channel import tr38901
from rissim.model.arrays import Array
from rissim.model.units import from_db
from rissim.scenario.sections import Channel


class Surroundings(NamedTuple):
    """What is random about K users' links, fading aside."""

    buildings: tr38901.Buildings
    # (K, 3, links), standard normal: shadowing with a line of sight, without, and which holds.
    normals: Array
    uniforms: Array  # (K, links): they set the height of UMa's clutter

    @classmethod
    def median(cls, users: int, links: int, los: bool) -> "Surroundings":
        """Outdoors, with no shadowing. `los` settles a line of sight that is left to chance."""
        normals = np.array([[0.0], [0.0], [-np.inf if los else np.inf]])
        return cls(
            tr38901.Buildings.outdoors(users),
            np.broadcast_to(normals, (users, 3, links)),
            np.broadcast_to(0.5, (users, links)),
        )

    def of_users(self, rows: Array) -> "Surroundings":
        buildings = tr38901.Buildings(*(column[rows] for column in self.buildings))
        return Surroundings(buildings, self.normals[rows], self.uniforms[rows])

    def of_links(self, links: Array) -> "Surroundings":
        return Surroundings(self.buildings, self.normals[..., links], self.uniforms[:, links])


@dataclass(frozen=True)
class PowerLaw:
    """gain = `gain_at_1_m` / distance^`exponent`. Every link has a line of sight."""

    gain_at_1_m: float
    exponent: float

    def gain(self, ground_m: Array, high_m: Any = 0, low_m: Any = 0, los: Any = True) -> Array:
        return self.gain_at_1_m * ground_m**-self.exponent

    def los_probability(self, ground_m: Array, low_m: Any) -> Array:
        return np.ones(ground_m.shape)


@dataclass(frozen=True)
class UrbanMicro:
    """TR 38.901's UMi street canyon, between antennas at heights `high_m` and `low_m`."""

    carrier_hz: float
    line_of_sight: str
    shadowing: bool
    nlos_shadowing_db: ClassVar[float] = tr38901.UMI_SHADOWING_NLOS_DB
    decorrelation_m: ClassVar[Array] = tr38901.UMI_DECORRELATION_M

    def gain(self, ground_m: Array, high_m: Any, low_m: Any, los: Any) -> Array:
        """Without shadowing or walls."""
        return from_db(-self._loss_db(ground_m, high_m, low_m, los, None))

    def los_probability(self, ground_m: Array, low_m: Any) -> Array:
        return tr38901.los_probability(ground_m)

    def drawn(
        self, ground_m: Array, high_m: Array, low_m: Any, around: Surroundings, clear: Array | None
    ) -> tuple[Array, Array]:
        """(K, links) each: the gains with shadowing and walls, and which are in sight outdoors.

        `clear` says which links no building blocks. If it is None, that is left to chance.
        """
        buildings = around.buildings
        los = np.full(ground_m.shape, self.line_of_sight == "always")
        if self.line_of_sight == "random" and clear is not None:
            los = clear
        elif self.line_of_sight == "random":
            outdoors_m = np.maximum(ground_m - buildings.depth_m, 1e-3)
            los = ndtr(around.normals[:, 2]) <= self.los_probability(outdoors_m, low_m)
        loss_db = self._loss_db(ground_m, high_m, low_m, los, around.uniforms) + buildings.loss_db
        if self.shadowing:
            spread_db = np.where(los, tr38901.SHADOWING_LOS_DB, self.nlos_shadowing_db)
            spread_db = np.where(buildings.is_indoors, tr38901.INDOOR_SHADOWING_DB, spread_db)
            loss_db -= spread_db * np.where(los, around.normals[:, 0], around.normals[:, 1])
        return from_db(-loss_db), los

    def _loss_db(
        self, ground_m: Array, high_m: Any, low_m: Any, los: Any, uniforms: Array | None
    ) -> Array:
        return tr38901.path_loss_db(ground_m, high_m, low_m, self.carrier_hz, los)


class UrbanMacro(UrbanMicro):
    """TR 38.901's UMa."""

    nlos_shadowing_db = tr38901.UMA_SHADOWING_NLOS_DB
    decorrelation_m = tr38901.UMA_DECORRELATION_M

    def los_probability(self, ground_m: Array, low_m: Any) -> Array:
        return tr38901.uma_los_probability(ground_m, low_m)

    def _loss_db(
        self, ground_m: Array, high_m: Any, low_m: Any, los: Any, uniforms: Array | None
    ) -> Array:
        clutter_m = 1.0 if uniforms is None else tr38901.uma_clutter_m(ground_m, low_m, uniforms)
        return tr38901.uma_path_loss_db(ground_m, high_m, low_m, self.carrier_hz, los, clutter_m)


Law = PowerLaw | UrbanMicro


class Laws(NamedTuple):
    """Those of one cell."""

    direct: Law
    first_hop: Law  # from its station to any surface
    second_hop: Law  # from its own surfaces to any user

    @classmethod
    def of(cls, model: str, channel: Channel) -> "Laws":
        """A model that has no law of its own gets the power law, to say who owns a surface."""
        urban = channel.carrier_hz, channel.line_of_sight, channel.shadowing
        if model in ("umi", "uma"):
            from_mast = UrbanMacro(*urban) if model == "uma" else UrbanMicro(*urban)
            return cls(from_mast, from_mast, UrbanMicro(*urban))
        hop = PowerLaw(from_db(channel.ris_gain_db), channel.ris_exponent)
        return cls(PowerLaw(from_db(channel.direct_gain_db), channel.direct_exponent), hop, hop)
