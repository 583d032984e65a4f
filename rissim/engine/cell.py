"""One cell: its channels, base station and surfaces, and what its controller is shown."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from rissim.channel.feed import Feed, anchor
from rissim.channel.interface import Moment, Source
from rissim.control.interface import Observation
from rissim.engine.hardware import blank_problem
from rissim.engine.knowledge import GivenCsi, SoundedCsi
from rissim.engine.links import Links
from rissim.engine.station import Station, StationRules
from rissim.engine.surfaces import Surfaces
from rissim.engine.users import Attached
from rissim.errors import InputError
from rissim.model import Channels, Decision, Outcome, Problem
from rissim.model.amplifiers import through_repeaters
from rissim.model.arrays import Array, frozen, same
from rissim.model.clock import block_of
from rissim.model.csi_quality import CsiQuality
from rissim.model.decision import radiated_w
from rissim.model.equivalent import held
from rissim.model.evaluator import airtime, is_affordable, score
from rissim.model.problem import interfered
from rissim.model.records import with_fields
from rissim.model.units import from_db
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed
from rissim.scenario.sections import AWAKE
from rissim.traffic.harq import Transmission

_BACKOFF_STEPS = 2.5  # how far an outer loop may drift before it renews an unchanged problem
_NEGLIGIBLE_INTERFERENCE = 0.01  # of the noise: 0.04 dB, far less than an MCS's margin


class Cell:
    """Each slot is `observe`, `applied`, `outcome`, `switch`.

    After `observe`, `problem` holds the true channels, and `estimate` what the controller is told.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        block_s: float,
        links: Links,
        log_event: Callable[[float, str, str], None],
        number: int = 0,
        source: Source | None = None,
    ) -> None:
        self.feed = Feed(scenario, block_s, source)
        scenario = only_installed(scenario)
        self.scenario = scenario
        self._number = number
        self._interference_w = np.zeros(0)
        csi = scenario.csi
        self._slot_s = scenario.time.slot_s
        self._block_s = block_s
        self._min_rate_bps = scenario.users.min_rate_bps
        self._pilots_per_user = csi.pilots_per_user * (csi.model == "given")
        self._links = links
        self.is_interfered = False  # whether its users have ever heard another cell
        self._blank = replace(blank_problem(scenario, block_s), link=links.quiet)
        self.problem = self.estimate = self._blank
        self._link = links.quiet
        self._backoff_db = np.zeros(0)
        self._stale_db = _BACKOFF_STEPS * scenario.link.olla_step_db
        # Pilots measure a path at one gain, so under pilots every amplifier keeps its safe one.
        self._amplifiers = self._blank.amplifiers
        self._holds_gains = csi.model == "pilots"
        self.csi = GivenCsi(scenario)
        if csi.model == "pilots":
            self.csi = SoundedCsi(scenario, self.feed.source, block_s)
        self.surfaces = Surfaces(env, scenario.ris, log_event)
        self._station = Station()
        self._block = -1
        self._rules = StationRules(scenario.bs, self._slot_s)
        self._slot = 0
        self._last: tuple[Array, Array, Array] | None = None
        self._bs_state_seen = AWAKE
        self._checked: tuple[Any, Any] = None, None  # a problem and its decision, both read-only

    def observe(self, slot: int, time_s: float, attached: Attached, regrouped: bool) -> Observation:
        """`regrouped` says that a user has come, gone or changed its blockage."""
        users = attached.users
        surfaces = self.surfaces
        self._slot = slot
        surfaces.begin_slot()
        block = block_of(slot, self._slot_s, self._block_s)
        moment = Moment(time_s, block, tuple(u.id for u in users), attached.positions_m, users)
        renewed = self._renew_channels(moment, regrouped)
        last = self._last
        self._last = (attached.backlog_bits, surfaces.ready, surfaces.failed)
        changed = renewed or last is None or not all(map(same, last, self._last))
        changed |= self._notice_interference(attached.interference_w)
        changed |= self._renew_backoff(attached.backoff_db, changed)
        if changed:
            self.problem = self.estimate = self._problem(self._true, attached.backlog_bits)
            if self._known:
                self.estimate = self._problem(self._known[0], attached.backlog_bits, self._known[1])
            self._sounded = self.problem
            if self._amplifiers and self._holds_gains:
                gains = self._amplifiers.safe_gain
                self._sounded = held(self.problem, gains)
                self.estimate = held(self.estimate, gains)
        changed |= self._station.state != self._bs_state_seen
        self._bs_state_seen = self._station.state
        if (heard_w := attached.interference_w) is not None:
            changed |= not same(heard_w, self._interference_w)
            self._interference_w = heard_w
        seen = Observation(
            problem=self.estimate,
            changed=changed,
            slot=slot,
            time_s=time_s,
            block=block,
            user_ids=moment.user_ids,
            positions_m=attached.positions_m,
            backlog_bits=attached.backlog_bits,
            ris_state=surfaces.states,
            received_bits=attached.received_bits,
            window_bits=attached.window_bits,
            oldest_age_s=attached.oldest_age_s,
            due_bits=attached.due_bits,
            bs_state=self._station.state,
            cell=self._number,
            interference_w=self._interference_w,
        )
        can_hear = self._rules.after(self._station, None, slot).state == AWAKE
        self.csi.begin_slot(seen, self._sounded, users, can_hear)
        return seen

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
        if np.count_nonzero(failed := self.surfaces.failed):
            decision = replace(decision, on=decision.on & ~failed)
        if is_silent and decision.beamformers.any():
            decision = replace(decision, beamformers=0 * decision.beamformers)
        return decision

    def outcome(
        self, decision: Decision, problem: Problem, interference_w: Array | None = None
    ) -> Outcome:
        """What an `applied` decision gives on the true `problem`."""
        station = self._station_after(decision)
        self._hears_others = interference_w is not None and bool(interference_w.any())
        if interference_w is not None and np.count_nonzero(decision.beamformers):
            problem = interfered(problem, interference_w)
        if station.state != AWAKE:
            problem = with_fields(problem, bs_sleep_w=station.power_w)
        if self.csi.pilot_share:
            problem = with_fields(problem, pilot_share=self.csi.pilot_share)
        return self.csi.bill(self._rules.with_ssb(score(problem, decision), self._slot))

    def pilot_share(self, decision: Decision) -> float:
        return self.csi.pilot_share or 1 - airtime(self.problem, decision.on)

    def shut_down(self) -> Array:
        """Switch everything off; the station will start awake. Returns which surfaces toggled."""
        self._station = Station()
        return self.surfaces.switch(np.zeros(self.problem.ris_count, bool))

    def switch(self, decision: Decision) -> tuple[Array, Station]:
        """Set the hardware. Returns which surfaces toggled, and the station's state in the slot."""
        station = self._station_after(decision)
        self._station = station.next_slot()
        return self.surfaces.switch(decision.on), station

    def transmission(self, decision: Decision, outcome: Outcome) -> Transmission | None:
        """What link adaptation needs to know of this slot; None if the link has no block errors."""
        if not self._link.has_block_errors:
            return None
        is_disturbed = self._hears_others or bool(self._interference_w.any())
        sinr = self.csi.expected_sinr(decision, outcome, is_disturbed)
        symbols = outcome.airtime * self._blank.bandwidth_hz * self._slot_s
        return Transmission(
            sinr * (self._blank.link.gap / self._link.gap),
            outcome.sinr,
            np.full(len(sinr), symbols),
            np.full(len(sinr), self.scenario.csi.is_perfect and not self.is_interfered),
        )

    def _station_after(self, decision: Decision) -> Station:
        """A station that was asleep and has heard pilots has woken for them, at that cost."""
        if not self.csi.pilot_share:
            return self._rules.after(self._station, decision.sleep, self._slot)
        woken = self._station.woken()
        return self._rules.after(woken, decision.sleep, self._slot)._replace(
            billed_j=woken.billed_j
        )

    def _notice_interference(self, interference_w: Array | None) -> bool:
        """From the first interference on, plan for an uncertain SINR. Says whether this is it."""
        if self.is_interfered or interference_w is None:
            return False
        if interference_w.max(initial=0.0) <= _NEGLIGIBLE_INTERFERENCE * self._blank.noise_w:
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
            self._link = replace(link, gap=frozen(link.gap * from_db(backoff_db)))
            return True
        return False

    def _renew_channels(self, moment: Moment, regrouped: bool) -> bool:
        """Only if they are due. Says whether they were."""
        new_block = moment.block != self._block
        self._block = moment.block
        if not (anchor(moment, new_block) or new_block or regrouped):
            return False
        self._true = self.feed.channels(moment)
        self.first_hops = self._true.bs_ris
        blank = self._blank
        if amplifiers := blank.amplifiers:
            self._true = through_repeaters(self._true, blank.elements, amplifiers.is_repeater)
            self._amplifiers = amplifiers.for_hops(self._true, blank.elements, blank.max_power_w)
            if self._holds_gains:
                self._amplifiers = replace(self._amplifiers, max_gain=self._amplifiers.safe_gain)
        self._known = self.csi.describe(moment, self._true)
        return True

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
        return with_fields(
            self._blank,
            direct=channels.direct,
            bs_ris=channels.bs_ris,
            ris_user=ris_user,
            ready=self.surfaces.ready,
            min_rate_bps=frozen(np.minimum(self._min_rate_bps, emptying_bps)),
            max_rate_bps=emptying_bps,
            weights=frozen(np.ones(count)),
            pilot_share=count * self._pilots_per_user / (self._blank.bandwidth_hz * self._block_s),
            quality=quality,
            link=self._link,
            amplifiers=self._amplifiers,
        )


def _check(problem: Problem, decision: Any) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"decide must return a rissim.Decision, not {type(decision).__name__}")
    decision.check_against(problem)
    if not is_affordable(problem, sent_w := radiated_w(decision.beamformers)):
        raise InputError(
            f"beamformers radiate {sent_w:.7g} W, "
            f"over the power budget of {problem.max_power_w:.7g} W"
        )
