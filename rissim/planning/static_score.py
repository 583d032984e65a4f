"""A fast score for a set of mounts, from mean gains alone. docs/planning.md has the model.

Users are held in arrays of (cells, groups, streams): those of a group are served together.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rissim.engine.hardware import blank_problem
from rissim.model import power
from rissim.model.arrays import Array
from rissim.model.link_budget import aligned_gain, beamforming_gain
from rissim.planning.link_budgets import DrawnBudgets, Hops, SourcedBudgets
from rissim.planning.mounts import Mounts
from rissim.planning.user_worth import UserWorth
from rissim.scenario import Scenario

_ROUNDS = 4
_MOUNTS_A_BATCH = 128
_TIE_BREAK = 1e-3  # ranks surfaces that are nowhere worth switching on


class Paths(NamedTuple):
    """What each of J surfaces offers its own cell's users, as SNR for each watt sent."""

    aligned: Array  # (J, groups, streams): the amplitude, with all elements phased for one user
    scattered: Array  # likewise: the power, with random phases
    power_w: Array  # (J,)
    cells: Array  # (J,)

    def at(self, index: Any) -> "Paths":
        return Paths(*(part[index] for part in self))

    def joined(self, other: "Paths") -> "Paths":
        return Paths(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class _Served(NamedTuple):
    amplitude: Array  # (..., groups, streams): the sum of the paths' amplitudes
    spread: Array  # likewise: the power that does not add in amplitude
    surfaces_w: Array  # (..., groups)
    worth: Array  # (..., groups)


class StaticScore:
    def __init__(
        self,
        scenario: Scenario,
        budgets: DrawnBudgets | SourcedBudgets,
        mean_users: float,
        aim: str,
    ) -> None:
        self._budgets = budgets
        cells = scenario.cell_count
        antennas = scenario.bs.antennas
        self._hardware = _hardware(scenario)
        self._worth = worth = UserWorth(scenario, mean_users, aim)
        serving = budgets.direct.argmax(axis=1)
        self._users = [np.flatnonzero(serving == cell) for cell in range(cells)]
        self._shape = -(-max(map(len, self._users)) // worth.streams), worth.streams
        self._present = self._grouped(np.ones(len(serving)))
        # A line-of-sight first hop has rank one: it gains from the array, but carries one stream.
        steered = scenario.fading.steered_share if scenario.channel.is_statistical else 1.0
        self._steered_share = steered
        self._array_gain = beamforming_gain(antennas, worth.streams)
        self._coherence = 1 - steered * (1 - antennas**-0.5)
        self._greed = 2 + 6 * steered
        own = budgets.direct.max(axis=1)
        others = budgets.direct.sum(axis=1) - own
        radiated_w = 0.0
        for _ in range(_ROUNDS):  # interference follows the powers that it calls for
            self._floor_w = self._hardware.noise_w + others * radiated_w
            self._direct = self._grouped(self._array_gain * own / self._floor_w)
            self.reprice(self.paths(None))
            radiated_w = worth.radiated_w(self._direct[self._present > 0])

    def paths(self, mounts: Mounts | None) -> Paths:
        count = len(mounts.cells) if mounts else 0
        aligned, scattered = np.zeros((2, count, np.prod(self._shape)), np.float32)
        numbers, cells = (mounts.numbers, mounts.cells) if mounts else np.zeros((2, 0), int)
        numbers = numbers % self._hardware.ris_count
        for cell, users in enumerate(self._users):
            own = np.flatnonzero(cells == cell)
            for start in range(0, len(own) * bool(len(users)), _MOUNTS_A_BATCH):
                assert mounts
                batch = own[start : start + _MOUNTS_A_BATCH]
                hops = self._budgets.hops(mounts.at(batch), users)
                powers = self._through(numbers[batch], hops, self._floor_w[users])
                aligned[batch, : len(users)], scattered[batch, : len(users)] = powers
        shape = (count, *self._shape)
        power_w = power.surface_cost_w(self._hardware)[numbers]
        return Paths(np.sqrt(aligned).reshape(shape), scattered.reshape(shape), power_w, cells)

    def reprice(self, chosen: Paths) -> None:
        """Set the price of a joule to these surfaces' own efficiency (Dinkelbach's iteration)."""
        for _ in range(_ROUNDS):
            served = self._served(chosen)
            is_user = self._present > 0
            surfaces_w = served.surfaces_w.sum() / is_user.sum()
            self._worth.reprice(self._snr(served.amplitude, served.spread)[is_user], surfaces_w)

    def value(self, chosen: Paths) -> float:
        return float(self._served(chosen).worth.sum())

    def added_by_each(self, chosen: Paths, candidates: Paths) -> Array:
        """(J,): a group either adds the candidate to those that it has on, or uses it alone."""
        bare = self._served(chosen.at(np.s_[:0]))
        served = self._served(chosen)
        added = []
        for start in range(0, len(candidates.cells), _MOUNTS_A_BATCH):
            batch = candidates.at(np.s_[start : start + _MOUNTS_A_BATCH])
            best = np.maximum(self._with(served, batch).worth, self._with(bare, batch).worth)
            gain = best - served.worth[batch.cells]
            added.append(np.maximum(gain, 0).sum(axis=1))
        return np.concatenate(added)

    def _served(self, chosen: Paths) -> _Served:
        """Each group switches on the surface that adds most, while one adds anything."""
        amplitude = np.sqrt(self._direct)
        spread = (1 - self._coherence) * self._direct
        worth = (self._present * self._worth.of(self._direct)).sum(axis=2)
        served = _Served(amplitude, spread, np.zeros(worth.shape), worth)
        is_off = np.ones(chosen.aligned.shape[:2], bool)
        for _ in range(np.bincount(chosen.cells).max(initial=0)):
            offers = self._with(served, chosen)
            most = np.zeros(worth.shape)
            gains = is_off * (offers.worth - served.worth[chosen.cells])
            np.maximum.at(most, chosen.cells, gains)
            surfaces, groups = np.nonzero((gains > 0) & (gains == most[chosen.cells]))
            if not len(groups):
                break
            for state, offer in zip(served, offers, strict=True):
                state[chosen.cells[surfaces], groups] = offer[surfaces, groups]
            is_off[surfaces, groups] = False
        return served

    def _with(self, served: _Served, paths: Paths) -> _Served:
        """(J, ...): with one surface more. It shares itself among users by what each would gain."""
        amplitude, spread, surfaces_w, worth = (part[paths.cells] for part in served)
        present = self._present[paths.cells]
        apart = 1 - self._coherence

        def after(added: Array) -> tuple[Array, Array]:
            return amplitude + added, spread + apart * added**2 + paths.scattered

        before = self._worth.of(self._snr(amplitude, spread))
        wanted = present * (self._worth.of(self._snr(*after(paths.aligned))) - before).clip(min=0)
        shares = (wanted / (wanted.max(axis=2, keepdims=True) + 1e-300)) ** self._greed
        state = after(
            paths.aligned * np.sqrt(shares / (shares.sum(axis=2, keepdims=True) + 1e-300))
        )
        gain = (present * (self._worth.of(self._snr(*state)) - before)).sum(axis=2)
        net = gain - self._worth.cost(paths.power_w[:, None])
        drawn_w = surfaces_w + paths.power_w[:, None] * (net > 0)
        return _Served(*state, drawn_w, worth + np.maximum(net, 0) + _TIE_BREAK * gain)

    def _snr(self, amplitude: Array, spread: Array) -> Array:
        return self._coherence * amplitude**2 + spread

    def _through(self, numbers: Array, hops: Hops, floor_w: Array) -> tuple[Array, Array]:
        """(J, users) each: the aligned and the scattered power. An amplifier adds its own noise."""
        hardware = self._hardware
        elements = self._hardware.elements[numbers]
        gain = np.ones(len(numbers))
        if amplifiers := hardware.amplifiers:
            arrays = {k: one[numbers] for k, one in vars(amplifiers).items() if np.ndim(one)}
            amplifiers = replace(amplifiers, **arrays)
            gain = amplifiers.allowed_gain(hardware.max_power_w * elements * hops.first, elements)
            floor_w = floor_w + (gain * elements * amplifiers.noise_w)[:, None] * hops.second
        one_element = (gain * hops.first)[:, None] * hops.second / floor_w
        return (
            aligned_gain(elements, self._steered_share, self._array_gain)[:, None] * one_element,
            (self._array_gain * elements)[:, None] * one_element,
        )

    def _grouped(self, values: Array) -> Array:
        padded = np.zeros((len(self._users), np.prod(self._shape)))
        for row, users in zip(padded, self._users, strict=True):
            row[: len(users)] = values[users]
        return padded.reshape(-1, *self._shape)


def _hardware(scenario: Scenario) -> Any:
    """A cell's constants, with at least one surface to take the hardware from."""
    ris = scenario.ris.model_copy(update={"count": max(scenario.ris.count, 1)})
    return blank_problem(scenario.model_copy(update={"ris": ris}), scenario.time.slot_s)
