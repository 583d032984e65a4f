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
from rissim.scenario.sites import station_table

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
        self._stations = stations = station_table(scenario)
        self._hardware = _hardware(scenario)
        self._cells = np.arange(len(stations))
        serving = (budgets.direct * stations.selection_weights).argmax(axis=1)
        sampled = np.bincount(serving, minlength=len(stations))
        self._worth = worth = UserWorth(
            scenario, stations, mean_users * sampled / len(serving), aim
        )
        self._users = [np.flatnonzero(serving == cell) for cell in self._cells]
        self._shape = int(np.ceil(sampled / worth.streams).max()), int(worth.streams.max())
        # The group and the stream of each cell's users.
        self._seats = [
            np.divmod(np.arange(count), streams)
            for count, streams in zip(sampled, worth.streams, strict=True)
        ]
        self._present = self._grouped(np.ones(len(serving)))
        self._user_cells = np.nonzero(self._present)[0]
        # A line-of-sight first hop has rank one: it gains from the array, but carries one stream.
        steered = scenario.fading.steered_share if scenario.channel.is_statistical else 1.0
        self._steered_share = steered
        self._array_gain = beamforming_gain(stations.antennas, worth.streams)
        self._coherence = (1 - steered * (1 - stations.antennas**-0.5))[:, None, None]
        self._greed = 2 + 6 * steered
        own = budgets.direct[np.arange(len(serving)), serving]
        others = budgets.direct * (self._cells != serving[:, None])
        radiated_w = np.zeros(len(stations))
        for _ in range(_ROUNDS):  # interference follows the powers that it calls for
            self._floor_w = self._hardware.noise_w + others @ radiated_w
            self._direct = self._grouped(self._array_gain[serving] * own / self._floor_w)
            self.reprice(self.paths(None))
            radiated_w = worth.radiated_w(self._direct[self._present > 0], self._user_cells)

    def paths(self, mounts: Mounts | None) -> Paths:
        count = len(mounts.cells) if mounts else 0
        aligned, scattered = np.zeros((2, count, *self._shape), np.float32)
        numbers, cells = (mounts.numbers, mounts.cells) if mounts else np.zeros((2, 0), int)
        numbers = numbers % self._hardware.ris_count
        for cell, users in enumerate(self._users):
            own = np.flatnonzero(cells == cell)
            for start in range(0, len(own) * bool(len(users)), _MOUNTS_A_BATCH):
                assert mounts
                batch = own[start : start + _MOUNTS_A_BATCH]
                hops = self._budgets.hops(mounts.at(batch), users)
                seats = (batch[:, None], *self._seats[cell])
                aligned[seats], scattered[seats] = self._through(cell, numbers[batch], hops)
        power_w = power.surface_cost_w(self._hardware)[numbers]
        return Paths(np.sqrt(aligned), scattered, power_w, cells)

    def reprice(self, chosen: Paths) -> None:
        """Set the price of a joule to these surfaces' own efficiency (Dinkelbach's iteration)."""
        for _ in range(_ROUNDS):
            served = self._served(chosen)
            snr = self._snr(served.amplitude, served.spread, self._cells)[self._present > 0]
            self._worth.reprice(snr, self._user_cells, served.surfaces_w.sum(axis=1))

    def value(self, chosen: Paths) -> float:
        return float(self._served(chosen).worth.sum())

    def added_by_each(self, chosen: Paths, candidates: Paths) -> Array:
        """(J,): a group either adds the candidate to those that it has on, or uses it alone."""
        bare = self._served(chosen.at(np.s_[:0]))
        served = self._served(chosen)
        added = []
        for start in range(0, len(candidates.cells), _MOUNTS_A_BATCH):
            batch = candidates.at(np.s_[start : start + _MOUNTS_A_BATCH])
            best = self._with(served, batch).worth
            if np.isin(batch.cells, chosen.cells).any():
                best = np.maximum(best, self._with(bare, batch).worth)
            gain = best - served.worth[batch.cells]
            added.append(np.maximum(gain, 0).sum(axis=1))
        return np.concatenate(added)

    def _served(self, chosen: Paths) -> _Served:
        """Each group switches on the surface that adds most, while one adds anything."""
        amplitude = np.sqrt(self._direct)
        spread = (1 - self._coherence) * self._direct
        worth = (self._present * self._worth.of(self._direct, self._cells[:, None, None])).sum(
            axis=2
        )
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
        cells = paths.cells
        present = self._present[cells]
        apart = 1 - self._coherence[cells]

        def worth_of(state: tuple[Array, Array]) -> Array:
            return self._worth.of(self._snr(*state, cells), cells[:, None, None])

        def after(added: Array) -> tuple[Array, Array]:
            return amplitude + added, spread + apart * added**2 + paths.scattered

        snrs = self._snr(served.amplitude, served.spread, self._cells)
        before = self._worth.of(snrs, self._cells)[cells]
        wanted = present * (worth_of(after(paths.aligned)) - before).clip(min=0)
        shares = (wanted / (wanted.max(axis=2, keepdims=True) + 1e-300)) ** self._greed
        state = after(
            paths.aligned * np.sqrt(shares / (shares.sum(axis=2, keepdims=True) + 1e-300))
        )
        gain = (present * (worth_of(state) - before)).sum(axis=2)
        net = gain - self._worth.cost(paths.power_w, cells)[:, None]
        drawn_w = surfaces_w + paths.power_w[:, None] * (net > 0)
        return _Served(*state, drawn_w, worth + np.maximum(net, 0) + _TIE_BREAK * gain)

    def _snr(self, amplitude: Array, spread: Array, cells: Array) -> Array:
        return self._coherence[cells] * amplitude**2 + spread

    def _through(self, cell: int, numbers: Array, hops: Hops) -> tuple[Array, Array]:
        """(J, users) each: the aligned and the scattered power. An amplifier adds its own noise."""
        hardware = self._hardware
        elements = hardware.elements[numbers]
        floor_w = self._floor_w[self._users[cell]]
        array_gain = self._array_gain[cell]
        gain = np.ones(len(numbers))
        if amplifiers := hardware.amplifiers:
            arrays = {k: one[numbers] for k, one in vars(amplifiers).items() if np.ndim(one)}
            amplifiers = replace(amplifiers, **arrays)
            incident_w = self._stations.max_power_w[cell] * elements * hops.first
            gain = amplifiers.allowed_gain(incident_w, elements)
            floor_w = floor_w + (gain * elements * amplifiers.noise_w)[:, None] * hops.second
        one_element = (gain * hops.first)[:, None] * hops.second / floor_w
        return (
            aligned_gain(elements, self._steered_share, array_gain)[:, None] * one_element,
            (array_gain * elements)[:, None] * one_element,
        )

    def _grouped(self, values: Array) -> Array:
        padded = np.zeros((len(self._users), *self._shape))
        for cell, users in enumerate(self._users):
            padded[cell][self._seats[cell]] = values[users]
        return padded


def _hardware(scenario: Scenario) -> Any:
    """The noise and the surfaces' hardware. There is at least one surface to take it from."""
    ris = scenario.ris.model_copy(update={"count": max(scenario.ris.count, 1)})
    return blank_problem(scenario.model_copy(update={"ris": ris}), scenario.time.slot_s)
