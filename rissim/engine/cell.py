"""One cell: its base station and surfaces, and what its controller is shown."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import simpy

from rissim.channel.interface import Moment, anchor
from rissim.channel.model import ChannelModel
from rissim.control.interface import Observation
from rissim.engine.hardware import blank_problem
from rissim.engine.knowledge import open_csi
from rissim.engine.links import Links
from rissim.engine.reception import open_reception
from rissim.engine.station import StationRules, StationState
from rissim.engine.surfaces import Surfaces
from rissim.engine.users import Attached
from rissim.errors import InputError
from rissim.model import Channels, Decision, Outcome, Problem
from rissim.model.amplifiers import through_repeaters
from rissim.model.arrays import Array, constant, frozen, same
from rissim.model.beams import radiated_w, used_band_share
from rissim.model.channels import in_subbands
from rissim.model.csi_quality import CsiQuality
from rissim.model.decision import active_chains, power_budget_w
from rissim.model.equivalent import held
from rissim.model.evaluator import airtime, is_affordable, score
from rissim.model.partition import Partition
from rissim.model.problem import with_channels
from rissim.model.receivers import Interference
from rissim.model.records import with_fields
from rissim.model.units import from_db
from rissim.scenario.installed import only_installed
from rissim.scenario.sections import AWAKE, OFF, WAKING
from rissim.traffic.harq import Transmission

_BACKOFF_STEPS = 2.5  # how far an outer loop may drift before it renews an unchanged problem
_NEGLIGIBLE_INTERFERENCE = 0.01  # of the noise: 0.04 dB, far less than an MCS's margin


class CellSlot(NamedTuple):
    """What one cell did in a slot."""

    outcome: Outcome
    station: StationState
    toggled: Array  # (L,)
    ris_state: tuple[str, ...]
    transmission: Transmission | None  # if the link has block errors
    pilot_share: float | None  # None unless the cell was running
    resource_use: float  # the share of its data symbols in which it sent


class Cell:
    """Each slot is `observe`; and then `applied` and `carry_out`, or else `stay_silent`.

    Attributes:
        scenario: The cell's own view, with only its installed surfaces.
        problem: After `observe`, the slot with its true channels.
        estimate: The same with the channels that the controller is told.
        first_hops: The true `bs_ris`, before the repeaters' receive beams.
        is_interfered: Whether its users have ever heard another cell.
    """

    def __init__(
        self,
        env: simpy.Environment,
        channels: ChannelModel,
        number: int,
        block_s: float,
        links: Links,
        log_surface: Callable[[float, str, int], None],
    ) -> None:
        self._channels = channels
        self._number = number
        self._off_power_w = channels.layout.stations.rows[number].off_power_w
        self.scenario = scenario = only_installed(channels.layout.cell_scenario(number))
        self._slot_s = scenario.time.slot_s
        self._min_rate_bps = scenario.users.min_rate_bps
        pilots_per_user = scenario.csi.pilots_per_user if scenario.csi.model == "given" else 0
        self._pilot_share_per_user = pilots_per_user / (scenario._symbol_rate_hz * block_s)
        self._blank = replace(blank_problem(scenario, block_s), link=links.quiet)
        self.problem = self.estimate = self._blank
        self._amplifiers = self._blank.amplifiers
        # Pilots measure a path at one gain, so under pilots every amplifier keeps its safe one.
        self._holds_gains = scenario.csi.model == "pilots"
        self._reception = open_reception(scenario.users.antennas)
        statistics = self._reception.statistics(channels.statistics(number))
        self.csi = open_csi(scenario, statistics, block_s)
        self.surfaces = Surfaces(env, scenario.ris, log_surface)
        self._rules = StationRules(scenario.bs, self._slot_s)
        self._station = StationState()

        self._links = links
        self._link = links.quiet
        self._backoff_db = np.zeros(0)
        self._stale_db = _BACKOFF_STEPS * scenario.link.olla_step_db
        self._interference_w = np.zeros(0)  # in the last slot
        self.is_interfered = False

        self._slot = 0
        self._block = -1
        self._last_inputs: tuple[Array, Array, Array] | None = None
        self._last_bs_state = AWAKE
        self._checked: tuple[Any, Any] = None, None  # a problem and its decision, both read-only

    def observe(
        self, slot: int, now: Moment, own: Attached, users: Partition, is_regrouped: bool
    ) -> None:
        """`is_regrouped` says that one of its users has come, gone or changed its blockage."""
        self._slot = slot
        surfaces = self.surfaces
        surfaces.begin_slot()
        moment = Moment(
            now.time_s, now.block, own.user_ids, own.positions_m, own.users, self._number
        )
        changed = self._renew_channels(moment, users, is_regrouped)
        inputs = own.backlog_bits, surfaces.ready, surfaces.failed
        changed = changed or not self._last_inputs or not all(map(same, self._last_inputs, inputs))
        self._last_inputs = inputs
        hears_anew = not same(own.interference_w, self._interference_w)
        self._interference_w = own.interference_w
        changed |= hears_anew and self._notice_interference()
        changed |= self._renew_backoff(own.backoff_db, changed)
        if changed:
            self._pose(own.backlog_bits)
        changed |= hears_anew or self._station.state != self._last_bs_state
        self._last_bs_state = self._station.state
        seen = Observation(
            problem=self.estimate,
            changed=changed,
            slot=slot,
            time_s=now.time_s,
            block=now.block,
            user_ids=own.user_ids,
            positions_m=own.positions_m,
            backlog_bits=own.backlog_bits,
            ris_state=surfaces.states,
            received_bits=own.received_bits,
            window_bits=own.window_bits,
            oldest_age_s=own.oldest_age_s,
            due_bits=own.due_bits,
            bs_state=self._station.state,
            cell=self._number,
            interference_w=own.interference_w,
            peak_interference_w=own.peak_interference_w,
        )
        can_hear = self._rules.after(self._station, None, slot).state == AWAKE
        self.csi.begin_slot(seen, self._sounded, own.users, can_hear)

    def applied(self, decision: Any) -> Decision:
        """What the hardware makes of a decision.

        Changes nothing. Raises `InputError`, naming the field, if it cannot be carried out.
        """
        if not (self._checked[0] is self.problem and self._checked[1] is decision):
            _check(self.problem, decision)
            self._checked = self.problem, decision
        if decision.notes:  # the one part that its owner can still change: check it, and copy it
            decision = replace(decision)
        is_silent = self._station_after(decision).state != AWAKE or decision.sleep
        is_silent = is_silent or not decision.time_share
        if np.count_nonzero(failed := self.surfaces.failed):
            decision = replace(decision, on=decision.on & ~failed)
        if is_silent and decision.beamformers.any():
            decision = replace(decision, beamformers=0 * decision.beamformers)
        return decision

    def carry_out(
        self, decision: Decision, problem: Problem, heard: Interference | None
    ) -> CellSlot:
        """Score an `applied` decision on the true `problem`, and set the hardware.

        `heard` is None if its users hear no other cell.
        """
        station = self._station_after(decision)
        if station.state != AWAKE:
            problem = with_fields(problem, bs_sleep_w=station.power_w)
        if sounding_share := self.csi.pilot_share:
            problem = with_fields(problem, pilot_share=sounding_share)
        outcome = self._reception.score(problem, decision, heard)
        outcome = self.csi.bill(self._rules.with_ssb(outcome, self._slot))
        self._station = station.next_slot()
        toggled = self.surfaces.switch(decision.on)
        transmission = None
        if self._link.has_block_errors:
            transmission = self._transmission(decision, outcome, heard is not None)
        pilot_share = sounding_share or 1 - airtime(self.problem, decision.on)
        used = decision.time_share * used_band_share(decision.beamformers)
        states = self.surfaces.states
        return CellSlot(outcome, station, toggled, states, transmission, pilot_share, used)

    def stay_silent(self, idle: Decision, is_starting: bool) -> CellSlot:
        """It is off, or draws its circuit power while it starts up. It will then be awake."""
        drawn_w = self._blank.bs_circuit_w if is_starting else self._off_power_w
        outcome = score(with_fields(self.problem, bs_sleep_w=drawn_w), idle)
        self._station = StationState()
        toggled = self.surfaces.switch(idle.on)
        station = StationState(WAKING if is_starting else OFF)
        nothing = Transmission(*np.zeros((len(Transmission._fields), 0)))
        return CellSlot(outcome, station, toggled, self.surfaces.states, nothing, None, 0.0)

    def surface_gains(self, first_hops: Array) -> Array:
        """(L,): each surface's safe power gain, for these mean first hops. A failed one's is 0."""
        problem = self.problem
        gains = np.ones(problem.ris_count)
        if problem.amplifiers:
            incident_w = problem.max_power_w * problem.antenna_count * problem.elements * first_hops
            gains = problem.amplifiers.allowed_gain(incident_w, problem.elements)
        return gains * ~self.surfaces.failed

    def _transmission(
        self, decision: Decision, outcome: Outcome, hears_others: bool
    ) -> Transmission:
        """What link adaptation needs to know of this slot."""
        is_disturbed = hears_others or bool(np.count_nonzero(self._interference_w))
        sinr = self.csi.expected_sinr(decision, outcome, is_disturbed)
        symbols = outcome.airtime * self._blank.bandwidth_hz * self._slot_s
        return Transmission(
            sinr * (self._blank.link.gap / self._link.gap),
            outcome.sinr,
            np.full(len(sinr), symbols * outcome.band_share),
            np.full(len(sinr), self.scenario.csi.is_perfect and not self.is_interfered),
            np.full(len(sinr), decision.time_share),
        )

    def _station_after(self, decision: Decision) -> StationState:
        """A station that was asleep and has heard pilots has woken for them, at that cost."""
        if not self.csi.pilot_share:
            return self._rules.after(self._station, decision.sleep, self._slot)
        woken = self._station.woken()
        after = self._rules.after(woken, decision.sleep, self._slot)
        return after._replace(billed_j=woken.billed_j)

    def _notice_interference(self) -> bool:
        """From the first interference on, plan for an uncertain SINR. Says whether this is it."""
        negligible_w = _NEGLIGIBLE_INTERFERENCE * self._blank.noise_w
        if self.is_interfered or self._interference_w.max(initial=0.0) <= negligible_w:
            return False
        self.is_interfered = True
        self._blank = replace(self._blank, link=self._links.interfered)
        return True

    def _renew_backoff(self, backoff_db: Array | None, is_due: bool) -> bool:
        """The controller and link adaptation share one back-off. Small steps wait for new CSI."""
        if backoff_db is None:
            return False
        if is_due or abs(backoff_db - self._backoff_db).max(initial=0.0) > self._stale_db:
            self._backoff_db = backoff_db
            link = self._blank.link
            self._link = with_fields(link, gap=frozen(link.gap * from_db(backoff_db)))
            return True
        return False

    def _renew_channels(self, moment: Moment, users: Partition, is_regrouped: bool) -> bool:
        """Only if they are due. Says whether they were."""
        is_new_block = moment.block != self._block
        self._block = moment.block
        if not (anchor(moment, is_new_block) or is_new_block or is_regrouped):
            return False
        blank = self._blank
        self._true = in_subbands(self._channels.of_cell(moment, users), blank.subband_count)
        self.first_hops = self._true.bs_ris
        if amplifiers := blank.amplifiers:
            self._true = through_repeaters(self._true, blank.elements, amplifiers.is_repeater)
            self._amplifiers = amplifiers.for_hops(self._true, blank.elements, blank.max_power_w)
            if self._holds_gains:
                self._amplifiers = replace(self._amplifiers, max_gain=self._amplifiers.safe_gain)
        gains = np.array([state in ("on", "waking") for state in self.surfaces.states], float)
        if self._amplifiers:
            gains *= self._amplifiers.safe_gain
        self._true = self._reception.combined(self._true, blank.elements, gains)
        self._known = self.csi.describe(moment, self._true)
        return True

    def _pose(self, backlog_bits: Array) -> None:
        """Make `problem`, `estimate`, and the problem that pilots would measure."""
        self.problem = self.estimate = self._sounded = self._problem(self._true, backlog_bits)
        if self._known:
            channels, quality = self._known
            self.estimate = self._problem(channels, backlog_bits, quality)
        if self._amplifiers and self._holds_gains:
            self._sounded = held(self.problem, self._amplifiers.safe_gain)
            self.estimate = held(self.estimate, self._amplifiers.safe_gain)

    def _problem(
        self, channels: Channels, backlog_bits: Array, quality: CsiQuality | None = None
    ) -> Problem:
        count = len(backlog_bits)
        ris_user = channels.ris_user
        failed = self.surfaces.failed
        if np.count_nonzero(failed):
            ris_user = frozen(ris_user * np.repeat(~failed, self._blank.elements))
            quality = quality and quality.only_surfaces(~failed)
        # Nobody needs more than empties their queue, so an empty one is not in outage.
        emptying_bps = frozen(backlog_bits / self._slot_s)
        return with_channels(
            self._blank,
            direct=channels.direct,
            bs_ris=channels.bs_ris,
            ris_user=ris_user,
            ready=self.surfaces.ready,
            min_rate_bps=frozen(np.minimum(self._min_rate_bps, emptying_bps)),
            max_rate_bps=emptying_bps,
            weights=constant(1.0, count),
            pilot_share=count * self._pilot_share_per_user,
            quality=quality,
            link=self._link,
            amplifiers=self._amplifiers,
        )


def _check(problem: Problem, decision: Any) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"decide must return a rissim.Decision, not {type(decision).__name__}")
    decision.check_against(problem)
    if not is_affordable(problem, beams := decision.beamformers):
        chains = active_chains(problem, beams)
        muted = f" of the {chains} chains that are not muted" * (chains < problem.chain_count)
        raise InputError(
            f"beamformers radiate {radiated_w(beams):.7g} W, "
            f"over the power budget of {power_budget_w(problem, beams):.7g} W{muted}"
        )
