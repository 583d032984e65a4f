"""The solver's face: from a `Problem` to a `Decision`."""

import itertools
from dataclasses import replace

import numpy as np

from rissim.errors import InputError
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import airtime
from rissim.solvers.joint.admission import admit, dimensions, needed_sinr, shortlist
from rissim.solvers.joint.beams import downlink_beams
from rissim.solvers.joint.climb import climb
from rissim.solvers.joint.moves import is_better
from rissim.solvers.joint.powers import settle
from rissim.solvers.joint.search import descend, start
from rissim.solvers.joint.state import (
    FLOOR,
    PILOTS,
    POWER,
    RATE,
    SHORTFALL,
    SINR,
    Point,
    Slot,
    clone,
    overheads,
    split_channels,
)

MOST_SURFACES_TO_ENUMERATE = 12


class JointSolver:
    """Optimises one passive-surface slot. `search`, `hold` and `enumerate` each give a point.

    It maximises efficiency, or with `price_bpj` rate - price * power. `waiting` counts, for each
    user, the recent decisions that left it in outage; those who waited long are admitted first.
    """

    def __init__(
        self, problem: Problem, waiting: Array | None = None, price_bpj: float | None = None
    ) -> None:
        self.problem, self._price_bpj = problem, price_bpj
        self._waiting = np.zeros(problem.user_count) if waiting is None else waiting
        self._users = shortlist(problem, self._waiting)
        self.slot = _build_slot(problem, self._users)
        self._demands = self.slot.users[FLOOR].copy()
        self.price = -1.0 if price_bpj is None else price_bpj * np.log(2) / problem.bandwidth_hz

    def search(self) -> Point:
        """The best point found over on-off vectors."""
        slot, widest = self.slot, self._widest()
        single = len(self._users) == 1  # one user has few local optima
        slot.users[FLOOR] = self._demands
        if self._fits_antennas():
            best = self._polish(descend(slot, start(slot, widest, self.price, 0, 8), self.price))
            if not single:
                other = descend(slot, start(slot, widest, self.price, 1, 8), self.price)
                best = self._better(self._polish(other), best)
            for seed in range(2, 3 if single else 8):
                other = start(slot, best.on, self.price, seed, 30)
                if self._better(other, best, 1e-4) is other:  # else it is the same optimum
                    best = self._polish(descend(slot, other, self.price))
            settle(slot, best, self.price, 1e-6)
            if best.totals[SHORTFALL] == 0:
                return best
        served = self.hold(widest, starts=1)
        return self._better(self._polish(descend(slot, clone(served), self.price), 1e-6), served)

    def hold(self, on: Array, starts: int = 3) -> Point:
        """The best point found with exactly these surfaces on."""
        slot, on = self.slot, np.array(on, bool)
        slot.users[FLOOR] = self._demands
        fits = self._fits_antennas()
        best = start(slot, on, self.price, 0, 40 if fits else 0)
        for seed in range(1, starts if fits and on.any() else 0):
            best = self._better(start(slot, on, self.price, seed, 40), best)
        if fits:
            settle(slot, best, self.price, 1e-6)
            if best.totals[SHORTFALL] == 0:
                return best
        served = admit(slot, best, self.price, self._waiting[self._users])
        settle(slot, served, self.price, 1e-6)
        return self._better(self._polish(clone(served), 1e-6), served)

    def enumerate(self) -> Point:
        """The best point over every on-off vector, for the users `search` admits."""
        check_enumerable(self.problem.ris_count)
        best = self.search()
        for on in itertools.product((False, True), repeat=self.problem.ris_count):
            for seed in range(2):
                other = start(self.slot, np.array(on, bool), self.price, seed, 40)
                if self._better(other, best) is other:
                    best = self._better(self._polish(other, 1e-6), best)
        return best

    def unmet(self) -> int:
        """How many demands the last point gave up on."""
        return int((self.slot.users[FLOOR] < self._demands).sum())

    def decision(self, point: Point) -> Decision:
        """Beams for what will really reflect: surfaces that are ready, with quantised phases."""
        problem = self.problem
        if (point.on & ~problem.ready).any():
            awake = replace(
                problem,
                ris_user=frozen(problem.ris_user * np.repeat(problem.ready, problem.elements)),
                ready=np.ones_like(problem.ready),
            )
            solver = JointSolver(awake, self._waiting, self._price_bpj)
            return solver.decision(solver.hold(point.on, starts=1))
        phases = problem.quantised(np.arctan2(point.reflection[1], point.reflection[0]))
        if problem.phase_bits:
            beams = fit_beams(problem, point.on, phases, self._waiting, self._price_bpj)
            return Decision(point.on, phases, beams)
        floors = needed_sinr(self.slot.users[FLOOR] / overheads(self.slot, point.on)[0])
        beams = np.zeros((problem.antenna_count, problem.user_count), complex)
        beams[:, self._users] = downlink_beams(
            point.channel, point.users[POWER], point.users[SINR], floors, problem.max_power_w
        )
        return Decision(point.on, phases, beams)

    def _fits_antennas(self) -> bool:
        antennas = self.problem.antenna_count
        if len(self._users) <= antennas:
            return True
        return bool(dimensions(self._demands / max(self.slot.airtime, 1e-9)).sum() < antennas)

    def _widest(self) -> Array:
        """Every surface, or the strongest ones whose pilots leave half of the airtime."""
        pilots, spare = self.slot.surfaces[PILOTS], self.slot.airtime / 2
        on = np.ones(len(pilots), bool)
        if self.problem.pilot_share_per_element and pilots.sum() > spare:
            per_element = (self.slot.ris_user**2).sum((0, 1)) * (self.slot.bs_ris**2).sum((0, 1))
            order = np.argsort(-np.add.reduceat(per_element, self.slot.edges[:-1]))
            on[order] = np.cumsum(pilots[order]) <= spare
        return on

    def _polish(self, point: Point, tolerance: float = 1e-3) -> Point:
        used = settle(self.slot, point, self.price, 1e-2)
        climb(self.slot, point, used, 100, 1e-5, -np.inf, False)
        settle(self.slot, point, self.price, tolerance)
        return point

    def _better(self, challenger: Point, holder: Point, margin: float = 0.0) -> Point:
        # Values compare only at one price.
        used = settle(self.slot, holder, self.price, 1e-3)
        settle(self.slot, challenger, used, 1e-3)
        winner = (
            challenger if is_better(challenger, holder, margin * holder.totals[RATE]) else holder
        )
        settle(self.slot, winner, self.price, 1e-6)
        return winner


def fit_beams(
    problem: Problem,
    on: Array,
    phases: Array,
    waiting: Array | None = None,
    price_bpj: float | None = None,
) -> Array:
    """(M, K): the best beamformers for surfaces that are already set."""
    solver = JointSolver(without_surfaces(problem, on, phases), waiting, price_bpj)
    return solver.decision(solver.hold(np.zeros(0, bool))).beamformers


def without_surfaces(problem: Problem, on: Array, phases: Array) -> Problem:
    """The slot that remains once the surfaces are set: their effect is in the direct channel."""
    return replace(
        problem,
        direct=frozen(problem.effective_channel(on, phases).conj()),
        bs_ris=problem.bs_ris[:0],
        ris_user=problem.ris_user[:, :0],
        elements=problem.elements[:0],
        ready=problem.ready[:0],
        bs_circuit_w=problem.bs_circuit_w + float(power.surfaces_w(problem, on).sum()),
        pilot_share=1 - airtime(problem, on),
        phase_bits=0,
    )


def check_enumerable(surfaces: int) -> None:
    if surfaces > MOST_SURFACES_TO_ENUMERATE:
        raise InputError(
            f"'exhaustive' tries all 2^L on-off vectors and takes at most "
            f"{MOST_SURFACES_TO_ENUMERATE} surfaces; ris.count is {surfaces}. Use 'joint'."
        )


def _build_slot(problem: Problem, users: Array) -> Slot:
    fixed_w = power.awake_w(problem)
    if len(users) < problem.user_count:
        problem = problem.only_users(users)
    scale, nats_per_bit = problem.noise_w**-0.5, np.log(2) / problem.bandwidth_hz
    # Rounding phases shrinks the coherent sum by this factor; on-off choices should expect it.
    rounding = float(np.sinc(0.5**problem.phase_bits)) if problem.phase_bits else 1.0
    # Numba compiles once for each kind of array, so always hand it the same kind.
    hops = [frozen(np.ascontiguousarray(hop)[:]) for hop in (problem.bs_ris, problem.ris_user)]
    bs_ris, ris_user = split_channels(hops[0], hops[1], scale * rounding)
    edges = np.zeros(problem.ris_count + 1, np.int64)
    problem.elements.cumsum(out=edges[1:])
    asks = np.array([problem.weights, problem.min_rate_bps, problem.max_rate_bps])
    asks[FLOOR:] *= nats_per_bit * (1 + 1e-6)  # a little high, so that queues really empty
    cost_w = power.surface_on_w(problem) - problem.ris_sleep_w
    return Slot(
        direct=np.multiply(problem.direct.conj(), scale, order="C"),
        bs_ris=bs_ris,
        ris_user=ris_user,
        edges=edges,
        surfaces=np.array([cost_w, problem.elements * problem.pilot_share_per_element], float),
        users=asks,
        airtime=float(1 - problem.pilot_share),
        fixed_w=float(fixed_w),
        max_power_w=float(problem.max_power_w),
        amplifier=1 / problem.pa_efficiency,
    )
