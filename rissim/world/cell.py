"""The cell at the start of a slot, stated as a `Problem`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import simpy

from rissim.model import Channels, Outcome, Problem, Relay
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import CsiQuality
from rissim.model.units import dbm_to_w
from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS
from rissim.world.channels import Feed
from rissim.world.channels.estimation import Estimator
from rissim.world.channels.seam import Moment
from rissim.world.clock import deadline_slots
from rissim.world.fading import block_of, coherence_s
from rissim.world.population import Population
from rissim.world.service import Service
from rissim.world.traces import load_tracks
from rissim.world.traffic import Delivery, FullBuffers, Queues


class Cell:
    """After `begin_slot`: `problem` is the truth, and `estimate` what the controller is told."""

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        log_event: Callable[[float, str, str], None],
    ) -> None:
        self._scenario, mobility, csi = scenario, scenario.mobility, scenario.csi
        tracks = load_tracks(scenario) if mobility.model == "trace" else None
        top_speed_mps = mobility.max_speed_mps if mobility.model == "random-waypoint" else 0.0
        if tracks and scenario.time.coherence_s == "auto":
            top_speed_mps = max(track.top_speed_mps() for track in tracks)
        self._block_s = coherence_s(scenario, top_speed_mps)
        self.population = Population(env, scenario, tracks, log_event)
        self.traffic = (Queues if scenario.traffic.model == "packets" else FullBuffers)(scenario)
        self.service = Service(scenario)
        self._estimator = Estimator(scenario) if csi.error_fraction or csi.delay_blocks else None
        self.problem = self.estimate = self._blank = blank_problem(scenario, self._block_s)
        self.feed = Feed(scenario, self._block_s)
        self.moment = Moment(0.0, -1, (), np.zeros((0, 2)), ())
        self.backlog_bits = np.zeros(0)
        self._slot, self._version, self._deadline_slots = 0, -1, deadline_slots(scenario)
        self._failed = np.zeros(scenario.ris.count, bool)

    def begin_slot(self, slot: int, time_s: float, ready: Array, failed: Array) -> bool:
        """Move on to this slot, and say whether its problem differs from the last one's."""
        self._slot, renewed = slot, self._move_on(slot, time_s)
        self.service.begin_slot(self.moment.users)
        backlog_bits = self.traffic.fill(self.moment.users, slot)
        changed = renewed or not (
            np.array_equal(backlog_bits, self.backlog_bits)
            and np.array_equal(ready, self.problem.ready)
            and np.array_equal(failed, self._failed)
        )
        self.backlog_bits, self._failed = backlog_bits, failed
        if changed:
            self.problem = self.estimate = self._problem(self._true, ready)
            if self._estimator:
                self.estimate = self._problem(self._known, ready, self._quality)
        return changed

    def due_bits(self) -> Array:
        """(K, H): what each user must get in the next 1, 2, ... slots, for window and deadline."""
        due_bits, deadline = self.service.due_bits(self.backlog_bits), self._deadline_slots
        if isinstance(self.traffic, Queues) and math.isfinite(deadline):
            window = due_bits.shape[1]
            horizon = max(window, min(int(deadline), MOST_WINDOW_SLOTS))
            expiring_bits = self.traffic.expiring_bits(self._slot, int(deadline), horizon)
            stretched_bits = due_bits[:, np.arange(horizon).clip(max=window - 1)]
            due_bits = np.maximum(stretched_bits, expiring_bits)
        return frozen(due_bits)

    def serve(self, outcome: Outcome) -> tuple[Delivery, Array]:
        """Send what the links can carry. Also says who is in outage."""
        delivery = self.traffic.deliver(self._slot, outcome.rates_bps)
        left_wanting = (delivery.backlog_bits > 0) | np.isinf(self.backlog_bits)
        return delivery, self.service.judge(delivery, left_wanting, outcome.outage)

    def _move_on(self, slot: int, time_s: float) -> bool:
        """Place the users, and renew the channels if they are due. Says whether they were."""
        present, users = self.population.present, tuple(self.population.present.values())
        block = block_of(slot, self._scenario.time.slot_s, self._block_s)
        new_block, regrouped = block != self.moment.block, self.population.version != self._version
        places_m = [user.route.position_m(time_s) for user in users]
        positions_m = frozen(np.array(places_m, float).reshape(-1, 2))
        self.moment = Moment(time_s, block, tuple(present), positions_m, users)
        self._version = self.population.version
        if not (self.feed.anchor(users, places_m, new_block) or new_block or regrouped):
            return False
        self._true = self.feed.channels(self.moment)
        if self._estimator:
            self._known, self._quality = self._estimator.estimate(self.moment, self._true)
        return True

    def _problem(
        self, channels: Channels, ready: Array, quality: CsiQuality | None = None
    ) -> Problem:
        scenario, count, ris_user = self._scenario, len(self.backlog_bits), channels.ris_user
        if self._failed.any():
            ris_user = frozen(ris_user * np.repeat(~self._failed, self._blank.elements))
            quality = quality and quality.only_surfaces(~self._failed)
        # Nobody needs more than empties their queue, so an empty one is not in outage.
        emptying_bps = frozen(self.backlog_bits / scenario.time.slot_s)
        symbols = scenario.channel.bandwidth_hz * self._block_s
        return replace(
            self._blank,
            direct=channels.direct,
            bs_ris=channels.bs_ris,
            ris_user=ris_user,
            ready=ready,
            min_rate_bps=frozen(np.minimum(scenario.users.min_rate_bps, emptying_bps)),
            max_rate_bps=emptying_bps,
            weights=frozen(np.ones(count)),
            pilot_share=count * scenario.csi.pilots_per_user / symbols,
            quality=quality,
        )


def blank_problem(scenario: Scenario, block_s: float) -> Problem:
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
        bs_circuit_w=bs.circuit_w,
        bs_sleep_w=None if bs.sleep_power_w == "never" else bs.sleep_power_w,
        user_circuit_w=dbm_to_w(scenario.users.circuit_power_dbm),
        ris_element_w=dbm_to_w(relay.antenna_power_dbm if relay.enabled else ris.element_power_dbm),
        ris_controller_w=ris.controller_power_w,
        ris_sleep_w=ris.sleep_power_w,
        phase_bits=ris.phase_bits,
        ris_states=[state.model_dump() for state in ris.states],
        pilot_share_per_element=scenario.csi.pilots_per_element
        / (scenario.channel.bandwidth_hz * block_s),
        relay=Relay(dbm_to_w(relay.power_dbm), relay.half_duplex) if relay.enabled else None,
    )
