"""The joint solver's entry points: from a `Problem` to a `Solution`, and then a `Decision`."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rissim.errors import InputError
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array
from rissim.model.evaluator import airtime
from rissim.model.problem import band_channel, with_channels
from rissim.solvers.joint.admission import admit, fewest_unmet, shortlist, spatial_load
from rissim.solvers.joint.analogue import analogue_beams
from rissim.solvers.joint.beamformers import digital_beams
from rissim.solvers.joint.discrete_phases import StateSearch, states_of
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.moves import is_better
from rissim.solvers.joint.normalise import normalise, with_margins
from rissim.solvers.joint.power_allocation import optimise_powers, optimise_powers_at
from rissim.solvers.joint.search import (
    is_heavily_loaded,
    local_search,
    reassign_subbands,
    restart,
    start,
)
from rissim.solvers.joint.state import Candidate, Slot, clone, new_candidate, overheads
from rissim.solvers.objective import BEST_RATIO, Objective
from rissim.solvers.robust import conditional_mean, effective_quality

MOST_SURFACES_TO_ENUMERATE = 12
# The temporary floor of `_first_start`, and the L-BFGS steps for which it holds.
_WARM_START_NATS = 1.0
_WARM_START_STEPS = 4
# Further starts with sub-bands. Without them, small slots had down to 96% of the rate of a slow
# multi-start search. Large ones need fewer, so F K M Q times their number has a limit.
_WIDEBAND_STARTS = 8
_WIDEBAND_WORK = 60_000


class JointSolver:
    """Optimises one slot with passive surfaces. Calls are independent of each other.

    `slot` has fade margins on its floors if the CSI is imperfect, and `bare_slot` has none.
    """

    def __init__(self, problem: Problem, objective: Objective = BEST_RATIO, tied: int = 1) -> None:
        problem = conditional_mean(problem)
        self.problem = problem
        self.objective = objective
        self.waiting = objective.waits(problem)
        self.users = shortlist(problem, self.waiting)
        self.bare_slot = normalise(problem, self.users, objective, tied)
        self.slot = with_margins(self.bare_slot, problem, self.users)

    @cached_property
    def fewest_unmet(self) -> int:
        """A lower bound on the number of minimum rates that cannot be met."""
        return fewest_unmet(self.bare_slot)

    def search(self) -> "Solution":
        """The best solution found over on-off vectors."""
        slot = self.slot
        largest_set = self.largest_set()
        if not len(largest_set) and slot.subbands == 1:  # nothing to search over
            return self.hold(largest_set)
        single = len(self.users) == 1  # one user has few local optima
        steps = 8 if is_heavily_loaded(slot) else 4
        if self._fits_antennas():
            best = _polish(slot, local_search(slot, start(slot, largest_set, 0, steps)))
            if not single:
                other = local_search(slot, start(slot, largest_set, 1, steps), searched=best.on)
                best = _better(slot, _polish(slot, other), best)
            price = optimise_powers(slot, best, 1e-3)
            if slot.subbands > 1:
                best = self._best_over_the_band(best)
                price = optimise_powers(slot, best, 1e-3)
            for seed in range(2, 3 if single else 8):
                if better := restart(slot, best, price, seed):
                    best = _polish(slot, local_search(slot, better))
                    price = optimise_powers(slot, best, 1e-3)
            if best.on.sum() > 1:  # all off may be better, even if no single removal gains
                best = _better(slot, start(slot, np.zeros_like(largest_set), 0, 0), best)
            optimise_powers(slot, best, 1e-6)
            if best.meets_floors:
                return Solution(self, slot, best, is_free=True)
        return self._overloaded(largest_set)

    def _best_over_the_band(self, best: Candidate) -> Candidate:
        """More starts, as the phases can favour any sub-band, and any user within it."""
        slot = self.slot
        work = slot.direct.size * max(int(self.problem.elements @ best.on), 1)
        starts = min(_WIDEBAND_STARTS, _WIDEBAND_WORK // max(work, 1)) if best.on.any() else 0
        best = reassign_subbands(slot, best, moves_phases=starts > 0)
        for seed in range(8, 8 + starts):
            other = start(slot, best.on, seed, 30)
            if is_heavily_loaded(slot):
                other = reassign_subbands(slot, other, moves_phases=True)
            best = _better(slot, other, best)
        return _polish(slot, best)

    def _overloaded(self, largest_set: Array) -> "Solution":
        """Alternate admission control and the on-off search, as each depends on the other.

        It starts from all surfaces on, and from all off.
        """
        found: list[Solution] = []
        initial = [largest_set]
        if largest_set.any():
            initial.append(np.zeros_like(largest_set))
        for on in initial:
            served = self.hold(on, starts=1)
            if found and served.unmet > found[0].unmet:
                break
            slot = served.slot
            leaner = _polish(slot, local_search(slot, clone(served.point)), 1e-6)
            found.append(replace(served, point=_better(slot, leaner, served.point)))
            if (found[-1].point.on != on).any():
                found.append(self.hold(found[-1].point.on, starts=1))
        return replace(max(found, key=Solution.merit), is_free=True)

    def hold(self, on: Array, starts: int = 3, tolerance: float = 1e-6) -> "Solution":
        """The best solution found with exactly these surfaces on. `tolerance` is of its powers."""
        slot = self.slot
        on = np.array(on, bool)
        fits = self._fits_antennas()
        reflects = np.count_nonzero(on) > 0
        best = self._first_start(on) if fits and reflects else start(slot, on, 0, 0)
        for seed in range(1, starts if fits and reflects else 0):
            best = _better(slot, start(slot, on, seed, 40), best)
        if fits:
            optimise_powers(slot, best, tolerance)
            if best.meets_floors:
                return Solution(self, slot, best, thorough=starts > 1)
        # Give up the fade margins, step by step, before giving up any user.
        for share in (0.7, 0.4, 0.0) if self.slot is not self.bare_slot else ():
            bare = self.bare_slot.demands["floor"]
            slot = self.slot.with_floors(bare + share * (self.slot.demands["floor"] - bare))
            if _polish(slot, best, 1e-6).meets_floors:
                return Solution(self, slot, best, thorough=starts > 1)
        granted, served = admit(slot, best, self.waiting[self.users])
        optimise_powers(granted, served, 1e-6)
        polished = _polish(granted, clone(served), 1e-6)
        return Solution(self, granted, _better(granted, polished, served), thorough=starts > 1)

    def refine(self, on: Array, phases: Array) -> Array:
        """(Q,): the phases of the local optimum nearest to these. Floors may be missed."""
        point = new_candidate(self.slot, np.array(on, bool), 0)
        point.reflection[:] = np.cos(phases), np.sin(phases)
        price = self.slot.price or 3 * len(self.users) / overheads(self.slot, point.on)[1]
        optimise_phases(self.slot, point, price, 0, 0.0, -np.inf, False)
        price = optimise_powers(self.slot, point, 3e-2)
        optimise_phases(self.slot, point, price, 40, 1e-4, -np.inf, False)
        return np.arctan2(point.reflection[1], point.reflection[0])

    def enumerate(self) -> "Solution":
        """The best solution over every on-off vector, for the users `search` admits."""
        check_enumerable(self.problem.ris_count)
        found = self.search()
        slot = found.slot
        best = found.point
        for on in itertools.product((False, True), repeat=self.problem.ris_count):
            for seed in range(2):
                other = start(slot, np.array(on, bool), seed, 40)
                if _better(slot, other, best) is other:
                    best = _better(slot, _polish(slot, other, 1e-6), best)
        return replace(found, point=best)

    def _first_start(self, on: Array) -> Candidate:
        """A cold start. If M / 2 < K <= M, every user has a small floor for the first steps.

        Otherwise a user who is weak under the random phases would get no power, and so no weight
        in the gradient.
        """
        slot = self.slot
        demands = self.slot.demands
        antennas = self.problem.antenna_count
        if not (is_heavily_loaded(slot) and len(self.users) <= antennas):
            return start(slot, on, 0, 40)
        floors = np.maximum(demands["floor"], np.minimum(_WARM_START_NATS, demands["ceiling"]))
        point = start(slot.with_floors(floors), on, 0, _WARM_START_STEPS)
        optimise_phases(slot, point, optimise_powers(slot, point, 3e-2), 40, 1e-4, -np.inf, False)
        return point

    def _fits_antennas(self) -> bool:
        """False if the minimum rates are constraints, and need more than M spatial dimensions."""
        antennas = self.problem.antenna_count
        if len(self.users) <= antennas or self.slot.miss_penalty < np.inf:
            return True
        return bool(spatial_load(self.slot.floor_sinr(self.slot.airtime)).sum() < antennas)

    def largest_set(self) -> Array:
        """(L,): all surfaces, or the strongest ones whose pilots leave half of the airtime."""
        pilots = self.slot.surfaces["pilots"]
        spare = self.slot.airtime / 2
        on = np.ones(len(pilots), bool)
        if self.problem.pilot_share_per_element and pilots.sum() > spare:
            per_element = (self.slot.ris_user**2).sum((0, 1)) * (self.slot.bs_ris**2).sum((0, 1))
            order = np.argsort(-np.add.reduceat(per_element, self.slot.edges[:-1]))
            on[order] = np.cumsum(pilots[order]) <= spare
        return on


@dataclass(frozen=True)
class Solution:
    """A candidate and the slot that it solves, where users who were not admitted have no floor."""

    solver: JointSolver
    slot: Slot
    point: Candidate
    thorough: bool = True  # whether to anneal the elements' discrete states
    is_free: bool = False  # whether the search over discrete states may change the on-off vector

    @cached_property
    def unmet(self) -> float:
        """How many minimum rates were given up; or a fraction below 1 if only fade margins were."""
        solver = self.solver
        floors = self.slot.demands["floor"]
        if self.slot is solver.slot:
            return 0.0
        if dropped := int((floors < solver.bare_slot.demands["floor"]).sum()):
            return dropped
        return float(1 - (floors.sum() + 1e-300) / (solver.slot.demands["floor"].sum() + 1e-300))

    def merit(self) -> tuple[float, float]:
        """Orders one solver's solutions: by minimum rates met, and then by the objective."""
        totals = self.point.totals[0]
        rate = totals["rate"]
        watts = max(totals["watts"], 1e-300)
        value = rate / watts if self.slot.best_ratio else rate - self.slot.price * watts
        return -self.unmet, float(value)

    def gain_over(self, other: "Solution") -> float:
        """The relative gain in energy efficiency over another solution of the same solver."""
        price = self.slot.price or self.point.efficiency
        ours = clone(self.point)
        theirs = clone(other.point)
        for point in (ours, theirs):
            optimise_powers_at(self.slot, point, price, 1e-3)
        return float((ours.value - theirs.value) / (price * ours.totals["watts"][0] + 1e-300))

    def decision(self) -> Decision:
        """The decision, with beams for the surfaces that are ready and for their actual states."""
        solver = self.solver
        problem = self.solver.problem
        point = self.point
        if np.count_nonzero(point.on > problem.ready):
            band = problem._band
            awake = with_channels(
                problem,
                band.direct,
                band.bs_ris,
                band.ris_user * np.repeat(problem.ready, problem.elements),
                ready=np.ones_like(problem.ready),
                quality=problem.quality and problem.quality.only_surfaces(problem.ready),
            )
            return JointSolver(awake, solver.objective).hold(point.on, 1).decision()
        on = point.on
        phases = np.arctan2(point.reflection[1], point.reflection[0])
        if problem.ris_count and (problem.phase_bits or problem.ris_states):
            may_switch = self.is_free and bool(problem.ready.all())
            if len(solver.users) and (may_switch or on.any()):
                return self._with_discrete_states(phases, may_switch)
            phases = Decision.idle(problem).phases
        found = self._beams(phases)
        beams = np.zeros((*found.shape[:-1], problem.user_count), complex)
        beams[..., solver.users] = found
        return Decision(on, phases, beams)

    def _with_discrete_states(self, phases: Array, may_switch: bool) -> Decision:
        problem = self.solver.problem
        on = self.point.on
        if states := states_of(problem):
            on, phases = StateSearch(self.slot, states).run(self.point, self.thorough, may_switch)
        phases = problem.quantised(phases)
        return Decision(on, phases, solve_precoder(problem, on, phases, self.solver.objective))

    def _beams(self, phases: Array) -> Array:
        """For the solver's users: (M, n), or (F, M, n) if they differ by sub-band."""
        solver = self.solver
        problem = solver.problem
        if not (problem.chains and len(solver.users)):
            return digital_beams(problem, solver.users, self.slot, self.point)
        plain = without_surfaces(problem, self.point.on, phases).only_users(solver.users)
        objective = solver.objective._replace(waiting=solver.waiting[solver.users])
        return analogue_beams(plain, objective, parallel_powers_w)


def _polish(slot: Slot, point: Candidate, tolerance: float = 1e-3) -> Candidate:
    is_crowded = len(slot.demands) > 1.5 * slot.direct.shape[1]
    steps = 15 if is_crowded else 100  # with many more users than antennas, each step is slow
    optimise_phases(slot, point, optimise_powers(slot, point, 1e-2), steps, 1e-5, -np.inf, False)
    optimise_powers(slot, point, tolerance)
    return point


def _better(slot: Slot, challenger: Candidate, incumbent: Candidate) -> Candidate:
    price = optimise_powers(slot, incumbent, 1e-3)
    optimise_powers_at(slot, challenger, price, 1e-3)  # values are comparable only at one price
    winner = challenger if is_better(challenger, incumbent, 0.0) else incumbent
    optimise_powers(slot, winner, 1e-6)
    return winner


def solve_precoder(
    problem: Problem,
    on: Array,
    phases: Array,
    objective: Objective = BEST_RATIO,
) -> Array:
    """(M, K) or (F, M, K): the best beamformers for surfaces that are already set."""
    solver = JointSolver(without_surfaces(problem, on, phases), objective)
    return solver.hold(np.zeros(0, bool)).decision().beamformers


def parallel_powers_w(plain: Problem, gains: Array, objective: Objective) -> Array:
    """The best powers for the users of a problem with no surfaces, if they do not interfere.

    `gains` and the powers are (K,), or (F, K).
    """
    users = plain.user_count
    parallel = with_channels(
        plain,
        direct=np.sqrt(gains)[..., None] * np.eye(users, dtype=complex),
        bs_ris=np.zeros((0, users), complex),
        ris_user=plain.ris_user,
        chains=None,
    )
    beams = solve_precoder(parallel, plain.ready, np.zeros(0), objective)
    return (abs(beams) ** 2).sum(axis=-2)


def without_surfaces(problem: Problem, on: Array, phases: Array) -> Problem:
    """The problem with no surfaces, whose direct channel is the effective channel of these."""
    problem = conditional_mean(problem)
    if not problem.ris_count:
        return problem
    return with_channels(
        problem,
        direct=band_channel(problem, on, phases).conj(),
        bs_ris=problem.bs_ris[:0],
        ris_user=problem.ris_user[:, :0],
        elements=problem.elements[:0],
        ready=problem.ready[:0],
        bs_circuit_w=problem.bs_circuit_w + float(power.surfaces_w(problem, on, phases).sum()),
        ris_extra_w=None,
        pilot_share=1 - airtime(problem, on),
        phase_bits=0,
        ris_states=None,
        quality=effective_quality(problem, on),
    )


def check_enumerable(surfaces: int) -> None:
    if surfaces > MOST_SURFACES_TO_ENUMERATE:
        raise InputError(
            f"'exhaustive' tries all 2^L on-off vectors and takes at most "
            f"{MOST_SURFACES_TO_ENUMERATE} surfaces; ris.count is {surfaces}. Use 'joint'."
        )
