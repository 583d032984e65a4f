"""All that a controller does not decide: the clock, the users, the channels and the cells."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import simpy

from rissim.channel.fading import coherence_s
from rissim.channel.interface import Moment, anchor
from rissim.channel.layout import Layout
from rissim.channel.opening import open_channels
from rissim.channel.reflection import Sending, mean_radiated_w
from rissim.channel.site_checks import site_warnings
from rissim.control.cells.network_state import NetworkState
from rissim.engine.arguments import installed_place, standing, user_name, within
from rissim.engine.cell import Cell, CellSlot
from rissim.engine.cells.interference_peaks import InterferencePeaks
from rissim.engine.cells.members import Members
from rissim.engine.cells.selection import CellSelection
from rissim.engine.links import open_links
from rissim.engine.meter import Effects
from rissim.engine.run_checks import RunChecks
from rissim.engine.users import Attached, UserPool
from rissim.errors import InputError, ScenarioWarning
from rissim.model import Decision
from rissim.model.arrays import Array, frozen
from rissim.model.clock import TICKS_PER_S, block_of, ticks
from rissim.model.user import XY, User
from rissim.scenario import Scenario
from rissim.traffic.files import FileRecord
from rissim.traffic.harq import Transmission
from rissim.traffic.queues import Queues, deadline_warnings

_CHECK_SLOTS = 3  # between checks for something to warn of, unless the users change


class World:
    """Of any number of cells. Each slot is `observe`, then `carry_out`.

    The methods after `close` are for outside programs.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._slot_count = scenario.slot_count
        self.slot = 0
        self._env = simpy.Environment()
        self._events: list[tuple[float, str, str]] = []
        links = open_links(scenario)
        self._users = UserPool(self._env, scenario, links.adaptation, self._log_event)
        self._population = self._users.population
        self._population_version = -1
        self._block_s = coherence_s(scenario, self._population.top_speed_mps)
        self._block = -1
        self.layout = Layout(scenario)
        self._channels = open_channels(self.layout, self._block_s)
        numbers = range(len(self.layout.stations))
        self.cells = [
            Cell(self._env, self._channels, n, self._block_s, links, partial(self._log_surface, n))
            for n in numbers
        ]
        self._members = [Members(number) for number in numbers]
        self._selection = CellSelection(self._channels, self.cells, links, self._log_now)
        self._peaks = InterferencePeaks(len(self.cells), scenario.time.slot_s)
        self._checks = RunChecks(self.cells)
        self._attached: Attached | None = None  # once the slot has been observed
        self.outer_clock_s: Callable[[], float] | None = None  # if a caller's clock drives the run

    def reset(self) -> None:
        """Call once, before the first slot. If it raises, `close` is still due."""
        scenario = self._scenario
        for words in (
            *site_warnings(self.layout),
            *self._channels.reset(),
            *deadline_warnings(scenario.traffic, scenario.time.slot_s),
        ):
            warnings.warn(words, ScenarioWarning, stacklevel=2)
        self._selection.reset()
        self._checks.before_run()

    @property
    def time_s(self) -> float:
        return self._tick() / TICKS_PER_S

    @property
    def has_ended(self) -> bool:
        return self.slot >= self._slot_count

    def running(self) -> Sequence[int]:
        """The cells that need a decision in the slot that was observed."""
        return self._selection.running

    def keep_network_state(self) -> None:
        """Call before the first slot, if `network_state` will be asked for."""
        self._selection.keep_state()

    def network_state(self) -> NetworkState:
        """In the slot that was observed."""
        return self._selection.state(self._moment)

    def observe(self) -> None:
        """Bring the world to the slot's start, and let each cell observe. A second call is idle."""
        if self._attached:
            return
        tick = self._tick()
        self._advance(tick)
        time_s = tick / TICKS_PER_S
        everyone = self._users.begin_slot(self.slot, time_s)
        block = block_of(self.slot, self._scenario.time.slot_s, self._block_s)
        self._moment = Moment(
            time_s, block, everyone.user_ids, everyone.positions_m, everyone.users
        )
        is_regrouped = self._population_version != self._population.version
        self._population_version = self._population.version
        is_new_block = block != self._block
        self._block = block
        if anchor(self._moment, is_new_block) or is_new_block or is_regrouped:
            self._channels.renew(self._moment)
            self._selection.measure()
        is_reassigned = self._selection.update(self.slot, self._moment)
        if len(self.cells) > 1:
            selection = self._selection
            peaks_w = self._peaks.of(everyone.users, selection.direct_gains, selection.serving)
            everyone = everyone._replace(peak_interference_w=peaks_w)
        self._observe_cells(everyone, is_regrouped, is_reassigned)
        self._attached = everyone
        if is_regrouped or self.slot % _CHECK_SLOTS == 0:
            self._checks.repeat()

    def carry_out(self, decisions: Mapping[int, Decision]) -> Effects:
        """Switch, serve the queues and end the slot, with each running cell's applied decision."""
        assert self._attached
        selection = self._selection
        users = selection.connected
        played, interference_w = self._play(decisions)
        transmission = None
        if self._users.has_block_errors:
            parts = zip(*(one.transmission for one in played), strict=True)  # type: ignore[misc]
            transmission = Transmission(*map(users.joined, parts))
        below_rate = users.joined([one.outcome.outage for one in played])
        if any(selection.waiting_counts):
            below_rate = below_rate | (~selection.is_connected & self._users.are_owed())
        rates_bps = users.joined([one.outcome.rates_bps for one in played])
        delivery, outage, capacities_bps = self._users.serve(rates_bps, below_rate, transmission)
        self._users.interference_w = interference_w
        selection.count(self._moment.time_s, delivery, outage)
        effects = Effects(
            self.slot,
            self._moment,
            played,
            selection,
            delivery,
            outage,
            capacities_bps,
            interference_w,
            tuple(self._events),
        )
        self._events = []
        self._attached = None
        self.slot += 1
        return effects

    def joined(self, decisions: Mapping[int, Decision]) -> Decision:
        """All cells' decisions as one, with the phases that the hardware set.

        Its beams are (F, M, K), with a row for each antenna of the largest array.
        """
        surfaces = self.layout.surfaces
        on = np.zeros(surfaces.size, bool)
        phases = np.zeros(surfaces.elements.sum())
        subbands = self._scenario.channel.subbands
        antennas = self.layout.stations.antennas.max()
        beams = np.zeros((subbands, antennas, len(self._moment.users)), complex)
        for cell, decision in decisions.items():
            is_own = surfaces.owner == cell
            on[is_own] = decision.on
            quantised = self.cells[cell].problem.quantised(decision.phases)
            phases[is_own.repeat(surfaces.elements)] = quantised
            users = self._selection.connected.rows[cell]
            own = decision.beamformers
            beams[:, : own.shape[-2], users] = own if own.ndim == 3 else own / subbands**0.5
        return Decision(on, phases, beams)

    def unfinished_files(self) -> list[FileRecord]:
        traffic = self._users.traffic
        return traffic.unfinished_files(self.slot) if isinstance(traffic, Queues) else []

    def close(self) -> None:
        self._slot_count = self.slot
        self._channels.close()
        self._selection.close()

    def present(self) -> dict[str, User]:
        self._catch_up()
        return self._population.present

    def check_users(self, user_ids: tuple[str, ...], places_m: dict[str, XY]) -> None:
        """Raise `InputError` if the channels cannot serve these users, or these new places."""
        for name, place_m in places_m.items():
            self._population.check_place(place_m, f"user {name!r}")
        self._channels.check_users(user_ids)

    def add_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route = standing(position_m, speed_mps)
        name = user_name(user)
        if name in self.present():
            raise InputError(f"user {name!r} is already present")
        self._population.check_place(route.position_m(0), f"user {name!r}")
        self._population.join(name, route)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route = standing(position_m, speed_mps)
        found = self._find(user)
        self._population.check_place(route.position_m(0), f"user {found.id!r}")
        found.route = route

    def remove_user(self, user: str | int) -> None:
        self._population.leave(self._find(user))

    def offer_traffic(self, user: str | int, bits: float) -> None:
        if not isinstance(self._users.traffic, Queues) or not self._scenario.traffic.has_queues:
            raise InputError('offering traffic needs traffic.model = "packets" or "ftp"')
        self._users.traffic.offer(self._find(user), within("bits", bits, 0, 1e18))

    def set_broken(self, ris: int, broken: bool) -> None:
        row = installed_place(self._scenario, ris)
        self._catch_up()
        cell = self.layout.surfaces.owner[row]
        own_rows = self.layout.surfaces_by_cell.rows[cell]
        self.cells[cell].surfaces.set_broken(int(own_rows.searchsorted(row)), broken)

    def _observe_cells(self, everyone: Attached, is_regrouped: bool, is_reassigned: bool) -> None:
        users = self._selection.connected
        sites = self.layout.stations.site[self._selection.serving]
        offsets_m = frozen(self.layout.offsets_from_m(sites, everyone.positions_m))
        nothing = [None] * len(self.cells)
        columns = (nothing if one is None else users.parts(one) for one in everyone[3:])
        by_cell = zip(self._members, users.parts(offsets_m), *columns, strict=True)
        for number, (members, *own_columns) in enumerate(by_cell):
            has_changed = (is_regrouped or is_reassigned) and members.regroup(everyone.users, users)
            has_changed |= is_regrouped and len(self.cells) == 1  # even by a user that none saw
            own = members.attached(*own_columns)
            self.cells[number].observe(self.slot, self._moment, own, users, has_changed)

    def _play(self, decisions: Mapping[int, Decision]) -> tuple[list[CellSlot], Array]:
        """Each cell's slot, and what each user hears of the other cells."""
        if len(self.cells) == 1 and decisions:  # there is none to hear
            cell = self.cells[0]
            silence_w = self._users.interference_w
            return [cell.carry_out(decisions[0], cell.problem, None)], silence_w
        users = self._selection.connected
        sending = [
            Sending(
                cell.problem,
                decisions.get(number) or Decision.idle(cell.problem),
                users.rows[number],
                cell.first_hops,
            )
            for number, cell in enumerate(self.cells)
        ]
        interference_w = frozen(np.zeros(len(self._moment.users)))
        if decisions:
            sending, heard = self._channels.interfere(sending, self._selection.serving)
            interference_w = frozen(heard.mean_w())
        if len(self.cells) > 1:
            radiated_w = np.array([mean_radiated_w(own.decision) for own in sending])
            self._peaks.note(interference_w, radiated_w)
        played = []
        for number, (cell, own) in enumerate(zip(self.cells, sending, strict=True)):
            if number in decisions:
                hears_others = np.count_nonzero(interference_w[own.rows])
                own_heard = heard.of_users(own.rows) if hears_others else None
                played.append(cell.carry_out(own.decision, own.problem, own_heard))
            else:
                played.append(cell.stay_silent(own.decision, self._selection.is_starting(number)))
        return played, interference_w

    def _tick(self) -> int:
        return ticks(self.slot * self._scenario.time.slot_s)

    def _catch_up(self) -> None:
        """Bring the world to the time at which an outside change happens."""
        if self._attached is None and not self.has_ended:
            now = ticks(self.outer_clock_s()) if self.outer_clock_s else self._tick()
            self._advance(min(now, self._tick()))

    def _advance(self, tick: int) -> None:
        """Play everything up to and including `tick`."""
        env = self._env
        if tick > env.now:
            env.timeout(tick - env.now)
        while env.peek() <= tick:
            env.step()

    def _log_event(self, time_s: float, kind: str, subject: str) -> None:
        self._events.append((time_s, kind, subject))

    def _log_now(self, kind: str, subject: str) -> None:
        self._log_event(self.time_s, kind, subject)

    def _log_surface(self, cell: int, time_s: float, kind: str, ris: int) -> None:
        """`ris` counts the cell's own installed surfaces. The log has the scenario's numbers."""
        row = self.layout.surfaces_by_cell.rows[cell][ris]
        self._log_event(time_s, kind, str(self.layout.surfaces.numbers[row]))

    def _find(self, user: str | int) -> User:
        if (name := user_name(user)) not in self.present():
            raise InputError(f"user {name!r} is not present")
        return self._population.present[name]
