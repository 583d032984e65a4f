"""What a controller chooses for one slot."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.arrays import Array, check_finite, check_shape, constant, numbers
from rissim.model.beams import check_analogue, used_antennas
from rissim.model.problem import Problem

MOST_NOTES = 100


@dataclass(frozen=True, eq=False, init=False)
class Decision:
    """What to do in one slot. It holds read-only copies of its arrays.

    Args:
        on: (L,) booleans: the surfaces to power.
        phases: (Q,) radians, surface after surface. Hardware sets the nearest that it can.
        beamformers: (M, K) complex, in square-root watts. Column k is user k's beam, and a zero
            column leaves that user unserved. It is spread evenly over the band. For other beams in
            each of F sub-bands, give (F, M, K): the power budget then holds for their sum.
        solver_failures: How many numerical solves failed on the way; logged with the slot.
        notes: Up to 100 finite numbers of your own, by name. They are logged to `result.notes`
            in each slot that this decision is given for.
        sleep: The name of one of `bs.sleep_states`, which the base station enters at once, or
            stays in. The first decision without it starts the wake-up. Until that has ended,
            no data is sent, whatever the beams are. The station also wakes itself for each
            synchronisation signal, and enters no state that would make it miss one.
        expected_sinr: (K,), linear: the SINRs that link adaptation should assume. Default: those
            that the observation's problem gives.
        gains_db: (L,): the maximum gain of each active surface or repeater. Default: all that its
            limits allow. A passive surface ignores its entry.
        time_share: The share of the slot's data symbols in which the beams are sent, from 0 to 1.
            The bits and the amplifier's energy scale with it, and so does the interference to other
            cells. The rest of the slot is billed as idle.
    """

    on: Array
    phases: Array
    beamformers: Array
    solver_failures: int
    notes: Mapping[str, float]
    sleep: str | None
    expected_sinr: Array | None
    gains_db: Array | None
    time_share: float

    def __init__(
        self,
        on: ArrayLike,
        phases: ArrayLike,
        beamformers: ArrayLike,
        solver_failures: int = 0,
        notes: Mapping[str, float] | None = None,
        sleep: str | None = None,
        expected_sinr: ArrayLike | None = None,
        gains_db: ArrayLike | None = None,
        time_share: float = 1.0,
    ) -> None:
        if not (_is_finite_number(time_share) and 0 <= time_share <= 1):
            raise InputError(f"time_share must be one number from 0 to 1, not {time_share!r:.60}")
        if not isinstance(sleep, str | None):
            raise InputError(f"sleep must be a sleep state's name or None, not {sleep!r:.60}")
        vars(self).update(
            on=numbers("on", on, bool),
            phases=numbers("phases", phases, float),
            beamformers=numbers("beamformers", beamformers, complex),
            solver_failures=int(solver_failures),
            notes={} if notes is None else _checked_notes(notes),
            sleep=sleep,
            time_share=float(time_share),
            gains_db=None if gains_db is None else numbers("gains_db", gains_db, float),
            expected_sinr=None
            if expected_sinr is None
            else numbers("expected_sinr", expected_sinr, float),
        )

    @classmethod
    def idle(cls, problem: Problem) -> Self:
        """Every surface of `problem` off, and nothing sent."""
        states = problem.ris_states
        lowest_power_rad = states.phases_rad[states.power_w.argmin()] if states else 0.0
        return cls(
            np.zeros(problem.ris_count, bool),
            constant(lowest_power_rad, problem.element_count),
            np.zeros((problem.antenna_count, problem.user_count), complex),
        )

    def check_against(self, problem: Problem) -> None:
        """Raise `InputError`, naming the field, unless all is finite and fits `problem`."""
        check_shape("on", self.on, surfaces=problem.ris_count)
        check_shape("phases", self.phases, elements=problem.element_count)
        beams = self.beamformers
        axes = {"antennas": problem.antenna_count, "users": problem.user_count}
        if beams.ndim == 3:
            axes = {"subbands": problem.subband_count} | axes
        check_shape("beamformers", beams, **axes)
        check_finite("phases", self.phases)
        check_finite("beamformers", beams)
        if problem.chains:
            check_analogue(beams, problem.chains)
        if self.gains_db is not None:
            check_shape("gains_db", self.gains_db, surfaces=problem.ris_count)
            if np.isnan(self.gains_db).any():
                raise InputError("gains_db holds NaN")
        if self.expected_sinr is not None:
            check_shape("expected_sinr", self.expected_sinr, users=problem.user_count)
            if not (self.expected_sinr >= 0).all():
                raise InputError("expected_sinr must be at least 0; it is not in decibels")


def active_chains(problem: Problem, beams: Array) -> int:
    """How many of the station's RF chains are on while it sends these beams."""
    return int(np.count_nonzero(used_antennas(beams))) if problem.muting else problem.chain_count


def sending_share(problem: Problem, decision: Decision) -> float:
    """The share of the whole slot in which the beams are on."""
    return decision.time_share * problem.downlink_share


def power_budget_w(problem: Problem, beams: Array) -> float:
    if not problem.muting:
        return problem.max_power_w
    return problem.max_power_w * active_chains(problem, beams) / problem.antenna_count


def _checked_notes(notes: Any) -> dict[str, float]:
    if not isinstance(notes, Mapping) or len(notes) > MOST_NOTES:
        raise InputError(
            f'notes must map at most {MOST_NOTES} names to numbers, as in {{"threshold_db": 3.2}}'
        )
    for name, value in notes.items():
        if not (isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable()):
            raise InputError(f"notes: a name is 1 to 100 printable characters, not {name!r:.60}")
        if not _is_finite_number(value):
            raise InputError(f"notes: {name!r} must be one finite real number, not {value!r:.60}")
    return {name: float(value) for name, value in notes.items()}


def _is_finite_number(value: Any) -> bool:
    try:
        # The bound is below the largest float, so that sums of notes are finite too.
        return isinstance(value, float | Real | np.bool_) and abs(float(value)) < 1e300
    except OverflowError:
        return False
