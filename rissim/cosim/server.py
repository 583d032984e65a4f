"""`rissim serve`: another simulator owns the clock, the users and their traffic."""

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from rissim.channel.layout import Layout
from rissim.cosim import protocol
from rissim.engine.arguments import user_name, within
from rissim.engine.simulation import Simulation
from rissim.errors import ControllerError, InputError
from rissim.model.user import XY
from rissim.results.schema import COMPONENTS, SlotReport
from rissim.scenario import Scenario, load_scenario
from rissim.scenario.schema import MOST_SLOTS

MOST_SLOTS_A_STEP = 100_000
# Overrides that turn off the scenario's own users and traffic.
EMPTY_WORLD = {
    "users.initial": 0,
    "users.positions_m": (),
    "users.arrival_rate_hz": 0,
    "load.profile": (),
    "load.file": "",
    "mobility.model": "random-waypoint",
    "traffic.rate_bps": 0,
}
_REQUESTS = {"step": ("until_s", "users", "failed"), "end": ()}
_USER_KEYS = ["id", "x_m", "y_m", "speed_mps", "offered_bits"]
_TOTALS = ("bits", "energy_j", *COMPONENTS, "toggles", "first_attempts", "first_attempt_errors")


class _Served(Simulation):
    def check_users(self, places_m: dict[str, XY] | None) -> None:
        """Raise `InputError` unless a slot can be played with these users; None: those present."""
        user_ids = self.user_ids
        if places_m is not None:  # keep arrival order: existing users come first
            staying = [name for name in user_ids if name in places_m]
            user_ids = tuple(dict.fromkeys([*staying, *places_m]))
        self._world.check_users(user_ids, places_m or {})


def endless(scenario: Scenario) -> Scenario:
    """The scenario with the longest allowed duration, as the client decides when to stop."""
    longest_s = min((MOST_SLOTS - 1) * scenario.time.slot_s, 1e9)
    return load_scenario(scenario, {"time.duration_s": longest_s})


def serve(
    scenario: Scenario,
    requests: BinaryIO,
    replies: TextIO,
    out: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Answer each request with one line. A bad request gets an error, and changes nothing."""

    def send(kind: str, **fields: Any) -> None:
        replies.write(protocol.encode(kind, **fields))
        replies.flush()

    with warnings.catch_warnings():  # the scenario's own user settings are unused on purpose
        warnings.filterwarnings("ignore", r"(users|mobility|load|traffic\.packet)\S+ has no effect")
        simulation = _Served(scenario, out=out, overwrite=overwrite)
    with simulation:
        send(
            "hello",
            protocol=protocol.VERSION,
            slot_s=scenario.time.slot_s,
            traffic=scenario.traffic.model,
            **_places(scenario),
        )
        for number, line in _lines(requests):
            try:
                request = protocol.decode(line, _REQUESTS)
                if request["type"] == "end":
                    simulation.close(complete=True)
                    break
                slots = _apply(simulation, request)
            except InputError as error:
                send("error", line=number, message=str(error))
                continue
            try:
                send("report", **_play(simulation, slots))
            except ControllerError as error:
                send("error", line=number, message=str(error))
                raise
    send("summary", **simulation.result(lazy=True).summary())


def _places(scenario: Scenario) -> dict[str, Any]:
    """Each cell's station, and every installed surface with its cell."""
    layout = Layout(scenario)
    return {
        "cells": scenario.cell_count,
        "stations_m": layout.stations.positions_m,
        "surfaces_m": layout.surfaces.positions_m,
        "surface_cell": layout.surfaces.owner,
        "surface_numbers": layout.surfaces.numbers,
    }


class _CellTotals:
    """What a step's report adds if there are several cells."""

    def __init__(self, cells: int, users: int) -> None:
        self._bits, self._energy_j = np.zeros((2, cells))
        self._heard_w = np.zeros(users)
        self._slots = 0
        self._last: SlotReport | None = None

    def add(self, report: SlotReport) -> None:
        self._bits += report.cell_bits
        self._energy_j += report.cell_energy_j
        self._heard_w += report.interference_w
        self._slots = self._slots + 1
        self._last = report

    def fields(self) -> dict[str, Any]:
        return {
            "user_cell": self._last and self._last.user_cell,
            "interference_w": self._heard_w / max(self._slots, 1),
            "cell_state": self._last and self._last.cell_state,
            "cell_bits": self._bits,
            "cell_energy_j": self._energy_j,
        }


def _lines(requests: BinaryIO) -> Iterator[tuple[int, bytes]]:
    for number in itertools.count(1):
        rest = line = requests.readline(protocol.LONGEST_LINE)
        if not line:
            return
        while len(rest) == protocol.LONGEST_LINE and not rest.endswith(b"\n"):
            rest = requests.readline(protocol.LONGEST_LINE)
        if line.strip():
            yield number, line


def _apply(simulation: _Served, request: dict[str, Any]) -> int:
    """Check the whole request, then change the world. Returns how many slots to play."""
    scenario = simulation.scenario
    slots = 1
    if simulation.done:
        raise InputError("the run has reached time.duration_s")
    if "until_s" in request:
        slot_s = scenario.time.slot_s
        now_s = simulation.time_s
        bounds_s = max(now_s - slot_s, 0), now_s + MOST_SLOTS_A_STEP * slot_s
        slots = max(
            math.ceil((within("until_s", request["until_s"], *bounds_s) - now_s) / slot_s - 1e-6), 0
        )
    users = _users(request["users"], scenario) if "users" in request else None
    failed = _listed(request.get("failed", []))
    installed = scenario.installed_surfaces.tolist()
    if not all(type(ris) is int and ris in installed for ris in failed):
        known = f"from 0 to {len(installed) - 1}" if scenario.ris.use == "all" else "as in ris.use"
        raise InputError(f"failed must list surfaces' numbers, {known}")
    if users is not None:
        simulation.check_users({name: user[:2] for name, user in users.items()})
    elif slots:
        simulation.check_users(None)

    # Nothing below may raise, or the request would be left half applied.
    for ris in installed if "failed" in request else ():
        (simulation.fail_surface if ris in failed else simulation.repair_surface)(ris)
    if users is not None:
        present = simulation.user_ids
        for name in (name for name in present if name not in users):
            simulation.remove_user(name)
        for name, (x_m, y_m, speed_mps, bits) in users.items():
            (simulation.move_user if name in present else simulation.add_user)(
                name, (x_m, y_m), speed_mps
            )
            if bits:
                simulation.offer_traffic(name, bits)
    return slots


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]  # as MATLAB writes a list of one


def _users(entries: Any, scenario: Scenario) -> dict[str, tuple[float, float, float, float]]:
    try:
        scenario.check_crowd(len(_listed(entries)), "users: lists")
    except ValueError as error:
        raise InputError(str(error)) from None
    users = {}
    for entry in _listed(entries):
        if not isinstance(entry, dict):
            raise InputError('users must list objects such as {"id": "a", "x_m": 10, "y_m": 20}')
        protocol.check_keys(entry, _USER_KEYS)
        if (name := user_name(entry.get("id"))) in users:
            raise InputError(f"user {name!r} is listed twice")
        x_m, y_m = (
            within(f"{key} of {name!r}", entry.get(key), -1e8, 1e8) for key in ("x_m", "y_m")
        )
        speed_mps = within(f"speed_mps of {name!r}", entry.get("speed_mps", 0), 0, 1000)
        bits = within(f"offered_bits of {name!r}", entry.get("offered_bits", 0), 0, 1e18)
        if bits and not scenario.traffic.has_queues:
            raise InputError("offered_bits needs queues: start with --set traffic.model=packets")
        users[name] = x_m, y_m, speed_mps, bits
    return users


def _play(simulation: Simulation, slots: int) -> dict[str, Any]:
    """Totals, and each user's means, over the next slots."""
    names = simulation.user_ids
    played = 0
    resource_use = 0.0
    files: list[dict[str, Any]] = []
    totals = dict.fromkeys(_TOTALS, 0.0)
    sums = np.zeros((6, len(names)))
    ris_energy_j = np.zeros(simulation.scenario.surface_count)
    backlog_bits = states = bs_state = None
    count = simulation.scenario.cell_count
    cells = _CellTotals(count, len(names)) if count > 1 else None
    while played < slots and not simulation.done:
        report = simulation.step()
        played = played + 1
        for key in totals:
            totals[key] += getattr(report, key)
        sums[:4] += report.rates_bps, report.capacities_bps, report.outage, report.user_dropped_bits
        sums[4] += report.rates_bps * report.user_delay_s
        sums[5] += report.user_refused_bits
        ris_energy_j += report.ris_energy_j + report.ris_switch_j
        resource_use += report.resource_use
        files += [one._asdict() for one in report.files]
        backlog_bits = report.user_backlog_bits
        states = report.ris_state
        bs_state = report.bs_state
        if cells:
            cells.add(report)
    rate_bps, capacity_bps, outage_fraction = sums[:3] / max(played, 1)
    return totals | {
        "time_s": simulation.time_s,
        "slots": played,
        "done": simulation.done,
        "ris_state": states,
        "bs_state": bs_state,
        "user_ids": names,
        "rate_bps": rate_bps,
        "capacity_bps": capacity_bps,
        "outage_fraction": outage_fraction,
        "dropped_bits": sums[3],
        "refused_bits": sums[5],
        "ris_energy_j": ris_energy_j,
        "backlog_bits": backlog_bits,
        "resource_use": resource_use / max(played, 1),
        "files": files,
        "delay_s": sums[4] / np.where(sums[0] > 0, sums[0], np.inf),
        **(cells.fields() if cells else {}),
    }
