"""Each user's building, shadowing and lines of sight, as it moves."""

from collections.abc import Sequence

import numpy as np

from rissim.channel.path_loss import Surroundings
from rissim.channel.propagation import Propagation
from rissim.channel.tr38901 import Buildings
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.user import Regrouping, User


class SurroundingsProcess:
    """Each normal has the correlation exp(-distance walked / decorrelation distance).

    A user has random streams of its own, so no other user and no decision disturbs it.
    """

    def __init__(self, propagation: Propagation) -> None:
        self._propagation = propagation
        self._users: Sequence[User] = ()
        self._rngs = np.zeros(0, object)
        self._places_m = np.zeros((0, 2))
        self._buildings = Buildings.outdoors(0)
        self._normals = np.zeros((0, 3, propagation.draw_count))
        self._uniforms = np.zeros((0, propagation.draw_count))

    def at(self, users: Sequence[User], places_m: Array) -> Surroundings:
        """Move the users to these places."""
        if users != self._users:
            self._regroup(users, places_m)
        walked_m = np.hypot(*(places_m - self._places_m).T)
        self._places_m = places_m
        if walked_m.any():
            innovations = np.zeros(self._normals.shape)
            for row in np.flatnonzero(walked_m).tolist():
                self._rngs[row].standard_normal(out=innovations[row])
            kept = np.exp(-walked_m[:, None, None] / self._propagation.decorrelation_m)
            self._normals = kept * self._normals + np.sqrt(1 - kept**2) * innovations
        return Surroundings(self._buildings, self._normals, self._uniforms)

    def _regroup(self, users: Sequence[User], places_m: Array) -> None:
        propagation = self._propagation
        seed = propagation.layout.scenario.seed
        rows = Regrouping(self._users, users)
        self._users = users
        self._rngs = rows.carried(self._rngs)
        self._places_m = rows.carried(self._places_m, places_m[rows.newcomers])
        self._buildings = Buildings(*map(rows.carried, self._buildings))
        self._normals = rows.carried(self._normals)
        self._uniforms = rows.carried(self._uniforms)
        for row in rows.newcomers:
            self._rngs[row] = stream(seed, "shadowing", users[row].key)
            self._rngs[row].standard_normal(out=self._normals[row])
            rng = stream(seed, "indoor", users[row].key)
            for column, value in zip(
                self._buildings, propagation.draw_buildings(rng, 1), strict=True
            ):
                column[row] = value[0]
            self._uniforms[row, : propagation.site_count] = rng.random(propagation.site_count)
