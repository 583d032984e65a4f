"""The world of a network: each cell sees its own users, and all their beams meet."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rissim.channel.feed import anchor
from rissim.channel.interface import Moment
from rissim.channel.network.drawn import DrawnChannels
from rissim.channel.network.interface import NetworkChannels
from rissim.channel.network.reflection import Sending
from rissim.channel.network.sourced import SourcedChannels
from rissim.control.cells.network_state import NetworkState
from rissim.control.interface import Observation
from rissim.control.moving_average import MovingAverage
from rissim.engine.cell import Cell
from rissim.engine.links import Links
from rissim.engine.network.handover import Association
from rissim.engine.network.members import Members
from rissim.engine.network.switching import Switching
from rissim.engine.station import Station
from rissim.engine.users import Attached
from rissim.engine.world import Effects, World
from rissim.model import Decision, Outcome, power
from rissim.model.arrays import Array, frozen
from rissim.model.clock import block_of
from rissim.model.evaluator import score
from rissim.model.records import with_fields
from rissim.model.user import User
from rissim.scenario import Scenario
from rissim.scenario.sections import AWAKE, OFF, WAKING
from rissim.scenario.sites import is_network
from rissim.traffic.harq import Transmission
from rissim.traffic.queues import Delivery

_DEMAND_MEMORY_S = 1.0


class NetworkWorld(World):
    def _make_cells(self, block_s: float, links: Links) -> list[Cell]:
        scenario = self._scenario
        self._block_s = block_s
        self._block = -1
        self._links = links
        layout = self._layout
        self._channels: NetworkChannels = (
            DrawnChannels(scenario, layout, block_s)
            if scenario.channel.is_statistical
            else SourcedChannels(layout, block_s)
        )
        self._switching = Switching(scenario, self._log_now)
        self._association = Association(
            scenario.network, scenario.time.slot_s, lambda user: self._log_now("handover", user.id)
        )
        self._members = [Members() for _ in layout.site]
        self._owed = self._missed = 0.0
        self._heard_w: dict[User, float] = {}
        self._offered: dict[User, MovingAverage] = {}
        cells = [
            Cell(
                self._env,
                layout.cell_scenario(c),
                block_s,
                links,
                partial(self._log_in_cell, c),
                c,
                self._channels.source(c),
            )
            for c in range(scenario.cell_count)
        ]
        self._surface_w = frozen(self._by_surface([power.surface_cost_w(c.problem) for c in cells]))
        return cells

    def _reset_channels(self) -> Iterable[str]:
        self._channels.reset()
        self._switching.reset()
        return self._channels.diagnose()

    def close(self) -> None:
        self._slot_count = self._slot
        self._channels.close()
        self._switching.close()

    def running(self) -> Sequence[int]:
        return np.flatnonzero(self._switching.available).tolist()

    def _observe(self, attached: Attached, regrouped: bool) -> Observation:
        """Gives cell 0's observation, with everyone's names and places in it."""
        users = attached.users
        self._attached = attached
        block = block_of(self._slot, self._scenario.time.slot_s, self._block_s)
        moment = Moment(self.time_s, block, tuple(u.id for u in users), attached.positions_m, users)
        new_block = block != self._block
        self._block = block
        if anchor(moment, new_block) or new_block or regrouped:
            self._channels.renew(moment)
            self._measure()
        self._associate(moment)
        heard_w = np.array([self._heard_w.get(user, 0.0) for user in users], float)
        attached = attached._replace(interference_w=heard_w if len(self.cells) > 1 else None)
        serving = np.where(self._association.is_connected, self._association.serving, -1)
        self._rows = [np.flatnonzero(serving == cell) for cell in range(len(self.cells))]
        offsets_m = self._layout.offsets_m(attached.positions_m)
        seen = []
        for cell, members, rows, site in zip(
            self.cells, self._members, self._rows, self._layout.site, strict=True
        ):
            own, changed = members.update(attached, rows, offsets_m[rows, site])
            seen.append(cell.observe(self._slot, self.time_s, own, changed))
        return replace(seen[0], user_ids=moment.user_ids, positions_m=attached.positions_m)

    def _measure(self) -> None:
        """Each cell's strength for each user, with all its surfaces that work."""
        working = ~self._by_surface([cell.surfaces.failed for cell in self.cells]).astype(bool)
        gains = working * self._by_surface([self._safe_gains(c) for c in range(len(self.cells))])
        self._assistance = frozen(self._channels.assistance(self._scenario.bs.antennas, gains))
        self._strengths = self._channels.direct.copy()
        np.add.at(self._strengths.T, self._layout.owner, self._assistance.T)

    def _safe_gains(self, cell: int) -> Array:
        problem = self.cells[cell].problem
        if not problem.amplifiers:
            return np.ones(problem.ris_count)
        hops = self._channels.own_hops[self._layout.surfaces_of[cell]]
        incident_w = problem.max_power_w * problem.antenna_count * problem.elements * hops
        return problem.amplifiers.allowed_gain(incident_w, problem.elements)

    def _associate(self, moment: Moment) -> None:
        association = self._association
        switching = self._switching
        association.update(self._slot, moment.users, self._strengths, before := switching.available)
        switching.update(self._slot, lambda: self._state(moment))
        if not np.array_equal(before, switching.available):
            association.update(self._slot, moment.users, self._strengths, switching.available)

    def _state(self, moment: Moment) -> NetworkState:
        is_interfered = any(cell.is_interfered for cell in self.cells)
        return NetworkState(
            self.time_s,
            self._switching.on,
            moment.user_ids,
            moment.positions_m,
            frozen(self._association.serving.copy()),
            frozen(self._demand_bps(moment.users)),
            frozen(self._channels.direct),
            self._assistance,
            frozen(self._layout.owner),
            self._surface_w,
            self._owed,
            self._missed,
            self._links.interfered if is_interfered else self._links.quiet,
        )

    def _demand_bps(self, users: Sequence[User]) -> Array:
        traffic = self._scenario.traffic
        least_bps = self._scenario.users.min_rate_bps
        if traffic.model != "packets" or traffic.rate_bps:
            return np.full(
                len(users), traffic.rate_bps if traffic.model == "packets" else least_bps
            )
        # An outside program offers the traffic, so it is measured.
        self._offered = {u: self._offered.get(u) or MovingAverage(_DEMAND_MEMORY_S) for u in users}
        return np.array([average.mean for average in self._offered.values()], float)

    def carry_out(self, decisions: Mapping[int, Decision]) -> Effects:
        cells = self.cells
        users = self._attached.users
        serving = self._association.serving
        every = [decisions.get(c) or Decision.idle(cell.problem) for c, cell in enumerate(cells)]
        sending = [
            Sending(cell.problem, decision, rows, cell.first_hops)
            for cell, decision, rows in zip(cells, every, self._rows, strict=True)
        ]
        sending, heard_w = self._channels.interfere(sending, serving)
        self._heard_w = dict(zip(users, heard_w.tolist(), strict=True))
        played = [
            self._play(c, sending[c], heard_w[self._rows[c]])
            if c in decisions
            else self._rest(c, every[c])
            for c in range(len(cells))
        ]
        outcomes, toggles, stations, radiated = zip(*played, strict=True)
        outcome = self._joined_outcome(outcomes)
        transmission = None
        if self._links.adaptation:
            parts = zip(*(one or [np.zeros(0)] * 4 for one in radiated), strict=True)
            transmission = Transmission(*map(self._by_user, parts))
        delivery, outage, rates_bps = self._users.serve(
            outcome.rates_bps, outcome.outage, transmission
        )
        self._count_service(delivery, outage)
        states = [station.state for station in stations]
        network = {
            "user_cell": frozen(serving),
            "interference_w": heard_w,
            "cell_state": tuple(states),
            "cell_users": (counts := frozen(np.bincount(serving, minlength=len(cells)))),
            "cell_bits": frozen(np.bincount(serving, delivery.sent_bits, len(cells))),
            "cell_energy_j": self._energies_j(outcomes, toggles, stations, counts),
        }
        return Effects(
            outcome,
            delivery,
            outage,
            rates_bps,
            self._by_surface(toggles) > 0,
            tuple(
                self._by_surface([np.array(cell.surfaces.states, object) for cell in cells], object)
            ),
            self._end_slot(),
            Station(
                AWAKE if AWAKE in states else states[0],
                billed_j=sum(one.billed_j for one in stations),
            ),
            sum(cells[c].pilot_share(every[c]) for c in decisions) / max(len(decisions), 1),
            network,
        )

    def _count_service(self, delivery: Delivery, outage: Array) -> None:
        has_queues = self._scenario.traffic.model == "packets"
        self._owed += delivery.offered_bits.sum() if has_queues else delivery.judged.sum()
        self._missed += (delivery.dropped_bits if has_queues else outage).sum()
        for average, bits in zip(self._offered.values(), delivery.offered_bits, strict=False):
            average.add(self.time_s, bits, self._scenario.time.slot_s)

    def joined(self, decisions: Mapping[int, Decision]) -> Decision:
        layout = self._layout
        beams = np.zeros((self._scenario.bs.antennas, len(self._attached.users)), complex)
        on = np.zeros(len(layout.owner), bool)
        phases = np.zeros(layout.elements.sum())
        for cell, decision in decisions.items():
            on[layout.surfaces_of[cell]] = decision.on
            beams[:, self._rows[cell]] = decision.beamformers
            phases[(layout.owner == cell).repeat(layout.elements)] = self.cells[
                cell
            ].problem.quantised(decision.phases)
        return Decision(on, phases, beams)

    def _play(
        self, number: int, sending: Sending, heard_w: Array
    ) -> tuple[Outcome, Array, Station, Transmission | None]:
        cell = self.cells[number]
        decision = sending.decision
        outcome = cell.outcome(decision, sending.problem, heard_w)
        return outcome, *cell.switch(decision), cell.transmission(decision, outcome)

    def _rest(self, number: int, idle: Decision) -> tuple[Outcome, Array, Station, None]:
        """A cell that is off, or that draws its circuit power while it starts up."""
        cell = self.cells[number]
        is_starting = self._switching.on[number]
        watts = self._scenario.bs.circuit_w if is_starting else self._scenario.network.off_power_w
        outcome = score(with_fields(cell.problem, bs_sleep_w=watts), idle)
        return outcome, cell.shut_down(), Station(WAKING if is_starting else OFF), None

    def _joined_outcome(self, outcomes: Sequence[Outcome]) -> Outcome:
        """Users between cells have no rate, and their circuits draw as ever."""
        waiting = ~self._association.is_connected
        problem = self.cells[0].problem
        is_owed = (self._attached.backlog_bits > 0) & (self._scenario.users.min_rate_bps > 0)
        waiting_w = np.count_nonzero(waiting) * problem.user_circuit_w
        return replace(
            outcomes[0],
            sinr=self._by_user([one.sinr for one in outcomes]),
            rates_bps=self._by_user([one.rates_bps for one in outcomes]),
            outage=(self._by_user([one.outage for one in outcomes]) > 0) | (waiting & is_owed),
            power_tx_w=sum(one.power_tx_w for one in outcomes),
            power_bs_w=sum(one.power_bs_w for one in outcomes),
            power_users_w=sum(one.power_users_w for one in outcomes) + waiting_w,
            power_ris_w=self._by_surface([one.power_ris_w for one in outcomes]),
        )

    def _energies_j(
        self,
        outcomes: Sequence[Outcome],
        toggles: Sequence[Array],
        stations: Sequence[Station],
        users: Array,
    ) -> Array:
        waiting = users - np.array([len(rows) for rows in self._rows])
        watts = [one.power_w for one in outcomes] + waiting * self.cells[0].problem.user_circuit_w
        toggles_j = self._scenario.ris.switch_energy_j * np.array([one.sum() for one in toggles])
        return frozen(
            watts * self._scenario.time.slot_s + toggles_j + [one.billed_j for one in stations]
        )

    def _by_user(self, parts: Sequence[Array]) -> Array:
        whole = np.zeros(len(self._attached.users))
        whole[np.concatenate(self._rows)] = np.concatenate(parts)
        return whole

    def _by_surface(self, parts: Sequence[Array], dtype: type = float) -> Array:
        whole: Array = np.zeros(len(self._layout.owner), dtype)
        whole[np.concatenate(self._layout.surfaces_of)] = np.concatenate(parts)
        return whole

    def _set_broken(self, ris: int, broken: bool) -> None:
        cell = self._layout.owner[ris]
        self.cells[cell].surfaces.set_broken(
            int(self._layout.surfaces_of[cell].searchsorted(ris)), broken
        )

    def _log_now(self, kind: str, subject: str) -> None:
        self._log_event(self.time_s, kind, subject)

    def _log_in_cell(self, cell: int, time_s: float, kind: str, ris: str) -> None:
        self._log_surface(time_s, kind, str(self._layout.surfaces_of[cell][int(ris)]))


def open_world(scenario: Scenario) -> World:
    return (NetworkWorld if is_network(scenario) else World)(scenario)
