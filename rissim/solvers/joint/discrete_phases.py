"""Discrete phase shifts: from a continuous solution to the best states that elements have."""

from typing import NamedTuple

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.element_states import ElementStates
from rissim.model.problem import with_channels
from rissim.solvers.joint.coordinate_descent import States, anneal
from rissim.solvers.joint.moves import estimate_moves, try_move
from rissim.solvers.joint.power_allocation import optimise_powers, optimise_powers_at
from rissim.solvers.joint.state import Candidate, Slot, clone

_MOST_BITS = 5  # beyond this, rounding loses under 0.004 dB
_GREEDY = np.zeros(3)  # temperatures for three greedy sweeps
_CYCLE = np.r_[0.0, np.geomspace(2.0, 0.1, 28), 0.0, 0.0]  # one annealing cycle, from hot to cold
# The budget of a thorough search: visits to elements, and annealing cycles.
_VISITS = 36_000
_MOST_CYCLES = 6
_MOVES_TRIED = 4  # on-off moves in each round
# A move is tried with discrete states if its relative loss is below this / the number of elements.
_CLOSE_LOSS = 1.0


class Setting(NamedTuple):
    point: Candidate
    choice: Array  # (Q,) each element's state


def states_of(problem: Problem) -> ElementStates | None:
    """None if the phases are as good as continuous."""
    if problem.ris_states or not 0 < problem.phase_bits <= _MOST_BITS:
        return problem.ris_states
    return ElementStates.equal_steps(problem.phase_bits)


def with_continuous_phases(problem: Problem) -> Problem:
    """Elements that take any phase, with the `typical` amplitude and power of their states."""
    if not (states := states_of(problem)):
        return problem
    amplitude, power_w = states.typical
    band = problem._band
    return with_channels(
        problem,
        band.direct,
        band.bs_ris,
        band.ris_user * amplitude,
        ris_element_w=problem.ris_element_w + power_w,
        ris_states=None,
        phase_bits=0,
    )


class StateSearch:
    """Finds the elements' states. It removes the `typical` amplitude and power from `slot`."""

    def __init__(self, slot: Slot, states: ElementStates) -> None:
        amplitude, power_w = states.typical
        surfaces = slot.surfaces.copy()
        surfaces["cost_w"] -= power_w * np.diff(slot.edges)
        self._relaxed = slot
        self._states = states
        self._slot = slot._replace(ris_user=slot.ris_user / amplitude, surfaces=surfaces)
        self._table = States(states.coefficients.copy(), states.power_w.copy())

    def run(self, point: Candidate, thorough: bool, may_switch: bool) -> tuple[Array, Array]:
        """(L,) on and (Q,) phases, starting from a `point` with continuous phases."""
        price = optimise_powers(self._relaxed, clone(point), 1e-3)
        best = self._improved(self._rounded(point), price, _GREEDY)
        size = max(int(np.diff(self._slot.edges) @ point.on), 1)
        cycles = min(_VISITS // (size * len(_CYCLE)), _MOST_CYCLES) if thorough else 0
        temperatures = _CYCLE if cycles else _GREEDY
        best = self._improved(
            best, self._price(best), temperatures if thorough else temperatures[:0]
        )
        if may_switch:
            smallest = int(np.diff(self._slot.edges).min())
            best, tries = self._switched(
                point, best, temperatures, _CLOSE_LOSS / max(size, smallest)
            )
            cycles -= tries // 2
        if cycles > 1 and best.point.on.any():
            best = self._improved(best, self._price(best), np.tile(_CYCLE, cycles - 1))
        return best.point.on, self._states.phases_rad[best.choice]

    def _switched(
        self, point: Candidate, best: Setting, temperatures: Array, margin: float
    ) -> tuple[Setting, int]:
        """Try other on-off vectors, as discrete states may favour other surfaces.

        Only moves that lose less than the share `margin` with continuous phases are tried. Returns
        the best setting, and the number of moves tried.
        """
        point = clone(point)
        tried = {point.on.tobytes()}
        tries = 0
        for _ in range(len(point.on)):
            price = self._price(best)
            base = point
            self._improved(best, price, temperatures[:0])
            optimise_powers_at(self._relaxed, base, price, 1e-2)
            gains = estimate_moves(self._relaxed, base, price, True)
            goal = base.value - margin * base.rate
            move_count = min(_MOVES_TRIED, np.isfinite(gains).sum())
            for index in np.argsort(-gains, axis=None)[:move_count]:
                off, on = divmod(int(index), len(gains))
                moved = try_move(self._relaxed, base, price, off, on, 10, goal)
                if moved.value > goal and moved.on.tobytes() not in tried:
                    tried.add(moved.on.tobytes())
                    rival = self._improved(self._rounded(moved), price, temperatures)
                    tries += 1
                    if rival.point.value > best.point.value:
                        best = rival
                        point = moved
            if point is base:
                break
        return best, tries

    def _rounded(self, point: Candidate) -> Setting:
        phases = np.arctan2(point.reflection[1], point.reflection[0])
        return Setting(clone(point), self._states.nearest(phases))

    def _improved(self, setting: Setting, price: float, temperatures: Array) -> Setting:
        anneal(
            self._slot,
            self._table,
            *setting,
            price,
            temperatures if len(self._table.power_w) > 1 else temperatures[:0],
        )
        return setting

    def _price(self, setting: Setting) -> float:
        return setting.point.efficiency if self._slot.best_ratio else self._slot.price
