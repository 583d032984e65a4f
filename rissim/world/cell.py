"""The cell at the start of a slot, stated as a `Problem`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import simpy

from rissim.model import Problem, Relay
from rissim.model.arrays import Array, frozen
from rissim.model.units import dbm_to_w
from rissim.scenario import Scenario
from rissim.world.channels import Channels, Matrices
from rissim.world.fading import coherence_s
from rissim.world.population import Population, User
from rissim.world.traces import load_tracks
from rissim.world.traffic import Queues


class Cell:
    """After `begin_slot`: `problem` is the truth, and `estimate` what the controller is told."""

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        log_event: Callable[[float, str, str], None],
    ) -> None:
        self._scenario, mobility = scenario, scenario.mobility
        tracks = load_tracks(scenario) if mobility.model == "trace" else None
        top_speed_mps = mobility.max_speed_mps if mobility.model == "random-waypoint" else 0.0
        if tracks and scenario.time.coherence_s == "auto":
            top_speed_mps = max(track.top_speed_mps() for track in tracks)
        self._block_s = coherence_s(scenario, top_speed_mps)
        self.population = Population(env, scenario, tracks, log_event)
        self.channels = Channels(scenario, self._block_s)
        self.queues = Queues(scenario) if scenario.traffic.model == "packets" else None
        self.problem = self.estimate = self._blank = _blank_problem(scenario, self._block_s)
        self.block = 0
        self._users: list[User] = []
        self._version = -1
        self._hardware: tuple[Array, Array] | None = None
        self.backlog_bits = np.zeros(0)

    def begin_slot(self, slot: int, time_s: float, ready: Array, failed: Array) -> bool:
        """Move on to this slot, and say whether its problem differs from the last one's.

        `ready` and `failed` are taken as unchanged while they are the same objects.
        """
        block = math.floor(slot * self._scenario.time.slot_s / self._block_s * (1 + 1e-14))
        new_block, self.block = block != self.block, block
        regrouped = self.population.version != self._version
        if regrouped:
            self._regroup()
        places_m = [user.route.position_m(time_s) for user in self._users]
        self.positions_m = frozen(np.array(places_m, float).reshape(-1, 2))
        changed = new_block or regrouped or self.channels.has_moved(self._users, places_m)
        if changed:
            self._matrices = self.channels.update(self._users, places_m, new_block)
        if self.queues:
            self.queues.fill(self._users, time_s)
            backlog_bits = self.queues.backlog_bits()
            changed = changed or not np.array_equal(backlog_bits, self.backlog_bits)
            self.backlog_bits = backlog_bits
        if (
            self._hardware is None
            or ready is not self._hardware[0]
            or failed is not self._hardware[1]
        ):
            self._hardware, changed = (ready, failed), True
            self._working = np.repeat(~failed, self._blank.elements) if failed.any() else None
        if changed:
            true, known = self._matrices
            self.problem = self._problem(true, ready)
            self.estimate = self.problem if known is true else self._problem(known, ready)
        return changed

    def _regroup(self) -> None:
        scenario, self._version = self._scenario, self.population.version
        self._users = list(self.population.present.values())
        self.user_ids = tuple(self.population.present)
        count = len(self._users)
        unbounded = frozen(np.full(count, np.inf))
        if not self.queues:
            self.backlog_bits = unbounded
        symbols = scenario.channel.bandwidth_hz * self._block_s
        self._blank = replace(
            self._blank,
            min_rate_bps=frozen(np.full(count, scenario.users.min_rate_bps)),
            max_rate_bps=unbounded,
            weights=frozen(np.ones(count)),
            pilot_share=count * scenario.csi.pilots_per_user / symbols,
        )

    def _problem(self, matrices: Matrices, ready: Array) -> Problem:
        problem = object.__new__(Problem)  # a frozen dataclass's constructor is slow
        fields = vars(problem)
        fields.update(vars(self._blank), **matrices._asdict(), ready=ready)
        if self._working is not None:
            fields["ris_user"] = frozen(matrices.ris_user * self._working)
        if self.queues:
            # Nobody needs more than empties their queue, so an empty one is not in outage.
            emptying_bps = fields["max_rate_bps"] = self.backlog_bits / self._scenario.time.slot_s
            fields["min_rate_bps"] = frozen(
                np.minimum(self._blank.min_rate_bps, frozen(emptying_bps))
            )
        return problem


def _blank_problem(scenario: Scenario, block_s: float) -> Problem:
    """The scenario's constants, with nobody present."""
    bs, ris, relay, total = scenario.bs, scenario.ris, scenario.relay, scenario.ris_elements.sum()
    return Problem.from_arrays(
        direct=np.zeros((0, bs.antennas)),
        bs_ris=np.zeros((total, bs.antennas)),
        ris_user=np.zeros((0, total)),
        elements=scenario.ris_elements,
        bandwidth_hz=scenario.channel.bandwidth_hz,
        noise_w=dbm_to_w(scenario.channel.noise_dbm),
        max_power_w=dbm_to_w(bs.max_power_dbm),
        pa_efficiency=bs.pa_efficiency,
        bs_circuit_w=dbm_to_w(bs.circuit_power_dbm) + bs.antennas * bs.antenna_power_w,
        bs_sleep_w=None if bs.sleep_power_w == "never" else bs.sleep_power_w,
        user_circuit_w=dbm_to_w(scenario.users.circuit_power_dbm),
        ris_element_w=dbm_to_w(relay.antenna_power_dbm if relay.enabled else ris.element_power_dbm),
        ris_controller_w=ris.controller_power_w,
        ris_sleep_w=ris.sleep_power_w,
        phase_bits=ris.phase_bits,
        pilot_share_per_element=scenario.csi.pilots_per_element
        / (scenario.channel.bandwidth_hz * block_s),
        relay=Relay(dbm_to_w(relay.power_dbm), relay.half_duplex) if relay.enabled else None,
    )
