"""What one element of a surface can be set to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array, finite, frozen

MOST_STATES = 4096
_KEYS = ("phase_deg", "gain_db", "power_w")


@dataclass(frozen=True, eq=False)
class ElementStates:
    """Each array is (S,), in order of phase."""

    phases_rad: Array  # from 0 up to 2 pi
    amplitudes: Array
    power_w: Array  # in addition to `ris_element_w`

    @classmethod
    def of(cls, entries: Sequence[Mapping[str, float]]) -> Self:
        """From a list of tables, in the format of `ris.states`."""
        if not isinstance(entries, Sequence) or not all(
            isinstance(one, Mapping) and {"phase_deg"} <= one.keys() <= {*_KEYS} for one in entries
        ):
            raise InputError(
                "ris_states must list dicts of phase_deg, and gain_db and power_w if any"
            )
        rows = [[one.get(key, 0.0) for key in _KEYS] for one in entries]
        phases_deg, gains_db, power_w = finite(
            "ris_states", rows, float, states=len(rows), keys=3
        ).T
        if gains_db.max() > 0 or power_w.min() < 0:
            raise InputError("ris_states: gain_db must be at most 0, and power_w at least 0")
        try:
            check_phases(phases_deg.tolist())
        except ValueError as error:
            raise InputError(f"ris_states: {error}") from None
        order = np.argsort(phases_deg % 360)
        columns = np.radians(phases_deg % 360), 10 ** (gains_db / 20), power_w
        return cls(*(frozen(column[order]) for column in columns))

    @classmethod
    @cache
    def equal_steps(cls, bits: int) -> Self:
        count = 2**bits
        return cls(2 * np.pi * np.arange(count) / count, np.ones(count), np.zeros(count))

    @cached_property
    def coefficients(self) -> Array:
        return frozen(self.amplitudes * np.exp(1j * self.phases_rad))

    @cached_property
    def typical(self) -> tuple[float, float]:
        """An element's mean amplitude along a uniformly random target phase, and its mean power."""
        wanted = np.exp(-2j * np.pi * (np.arange(360) + 0.5) / 360)
        projections = (wanted[:, None] * self.coefficients).real
        amplitude = max(float(projections.max(axis=1).mean()), 0.3 * self.amplitudes.max())
        power_w = float(self.power_w[projections.argmax(axis=1)].mean())
        return amplitude, power_w

    def nearest(self, phases: Array) -> Array:
        """The index of the state whose phase is nearest to each of these, in radians."""
        return (self._borders.searchsorted(np.mod(phases, 2 * np.pi)) - 1) % len(self.phases_rad)

    @cached_property
    def _borders(self) -> Array:
        """(S + 1,): the phases half-way between neighbouring states."""
        ring = np.r_[
            self.phases_rad[-1] - 2 * np.pi, self.phases_rad, self.phases_rad[0] + 2 * np.pi
        ]
        return (ring[:-1] + ring[1:]) / 2


def check_phases(phases_deg: Sequence[float]) -> None:
    if len(phases_deg) > MOST_STATES:
        raise ValueError(f"lists {len(phases_deg)}; the limit is {MOST_STATES}")
    if len({round(phase % 360, 6) % 360 for phase in phases_deg}) < len(phases_deg):
        raise ValueError("two states have the same phase_deg, so no decision could tell them apart")
