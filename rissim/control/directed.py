"""Completes a choice made elsewhere: by a learning agent, or in another process."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.pipeline import Pipeline
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling import DEFAULT
from rissim.control.scheduling.allocation import Allocation
from rissim.control.sleep.cell_dtx import CellDtx, IdleSlot
from rissim.control.slot_solvers import StagedSolver
from rissim.control.surfaces.on_off import FixedOnOff
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen
from rissim.model.problem import with_channels
from rissim.model.records import with_fields
from rissim.scenario.sections import WAKING

_LEAST_POWER_SHARE = 1e-9  # a lower cap is silence, as the solvers need a budget above 0


class StationChoice(NamedTuple):
    """What the base station is told. None leaves that part to be optimised."""

    power_share: float = 1.0  # a cap, as a share of the budget of `chains`, or else of all chains
    chains: int | None = None
    may_send: bool | None = None
    sleep: str | None = None  # the sleep state while it may not send; None: awake


class Directed(Pipeline):
    """Keeps the surfaces and the station as they were last set, and optimises the rest.

    In a cell with no users, the surfaces are switched off.
    """

    def __init__(self, scheduler: Any = DEFAULT, trust_estimates: bool = False) -> None:
        self._fixed = FixedOnOff(False)
        self._stages = StagedSolver()
        self._phases: Any = None
        self._station = StationChoice()
        super().__init__(self._fixed, self._stages, scheduler, trust_estimates, {})
        self._own_dtx = self._dtx

    def direct(self, on: Array, phases: Any = None) -> None:
        if not (np.array_equal(on, self._fixed.on) and np.array_equal(phases, self._phases)):
            self._fixed.on = on
            self._phases = phases
            self._is_outdated = True
            self._stages.phases = "joint" if phases is None else lambda *_: phases

    def direct_station(self, choice: StationChoice) -> None:
        """Call after `reset`."""
        if choice != self._station:
            self._station = choice
            self._is_outdated = True
            self._dtx = self._own_dtx if choice.may_send is None else _ToldDtx(choice, self.context)

    def skip(self) -> None:
        """Note that a slot was decided elsewhere, so that the last decision is not reused."""
        self._is_outdated = True

    def decide(self, observation: Observation) -> Decision:
        chains = self._station.chains
        if chains is None:
            return super().decide(observation)
        problem = observation.problem
        decision = super().decide(replace(observation, problem=_with_chains(problem, chains)))
        muted_rows = problem.antenna_count - chains
        padding = [(0, 0), (0, muted_rows), (0, 0)][-decision.beamformers.ndim :]
        beams = np.pad(decision.beamformers, padding)
        return with_fields(decision, beamformers=frozen(beams))

    def _expected(self, observation: Observation, is_whitened: bool = True) -> Observation:
        """The cap is set here, so that the hardware keeps its true budget for each chain."""
        expected = super()._expected(observation, is_whitened)
        if self._station.power_share == 1:
            return expected
        cap_w = expected.problem.max_power_w * max(self._station.power_share, _LEAST_POWER_SHARE)
        return replace(expected, problem=with_fields(expected.problem, max_power_w=cap_w))

    def _schedule(self, observation: Observation) -> Allocation | IdleSlot | None:
        plan = super()._schedule(observation)
        has_power = self._station.power_share >= _LEAST_POWER_SHARE
        return plan if has_power or isinstance(plan, IdleSlot) else IdleSlot()


def _with_chains(problem: Problem, chains: int) -> Problem:
    """A station of the first antennas alone, which can mute no further.

    So the scheduler, too, knows how many streams there can be.
    """
    band = problem._band
    return with_channels(
        problem,
        band.direct[..., :chains].copy(),
        band.bs_ris[..., :chains].copy(),
        band.ris_user,
        max_power_w=problem.max_power_w * chains / problem.antenna_count,
        muting=False,
    )


class _ToldDtx(CellDtx):
    """Sleeps only when it is told to, and holds no packet back."""

    def __init__(self, choice: StationChoice, context: Context) -> None:
        self._choice = choice
        self.reset(context)

    def reset(self, context: Context) -> None:
        self.delays_packets = False
        self.burst_j = 0.0
        states = context.scenario.bs.sleep_states if context.scenario else ()
        self._unready = {WAKING, *(state.name for state in states if state.wake_s)}

    def idle_slot(
        self, observation: Observation, rates: Callable[[], RatePredictor]
    ) -> IdleSlot | None:
        if not self._choice.may_send:
            return IdleSlot(self._choice.sleep)
        if observation.bs_state in self._unready or not observation.backlog_bits.any():
            return IdleSlot()
        return None

    def note_served(self, count: int, backlogged: int) -> None:
        """It plans no bursts, so it has nothing to learn."""
