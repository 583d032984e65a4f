"""What is logged of a slot, and the tables it goes into. docs/results.md is the key."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rissim.model import Decision
from rissim.model.arrays import Array, frozen
from rissim.model.units import to_db
from rissim.scenario import Scenario
from rissim.scenario.sites import is_network
from rissim.traffic.files import FileRecord

COMPONENTS = ("energy_tx_j", "energy_bs_j", "energy_users_j", "energy_ris_j", "energy_switch_j")
UNSERVED_DB = -200  # the logged SINR of a user with no beam, which can be averaged and plotted
_LEAST_SINR = 1e-20


class SlotReport(NamedTuple):
    """One finished slot. Read it by name: later releases may add fields.

    It has the columns of the `slots` table, and `events`, `files` and `notes`.
    In the order of `user_ids`
    come `positions_m`, `sinr`, `rates_bps`, `capacities_bps`, `outage`, `judged` and the `user_`
    arrays, and on a link with block errors `mcs`, `harq_attempt` and `block_error`. For each
    installed surface come `ris_state`, `ris_energy_j` and `ris_switch_j`. Last come the users'
    `user_cell` and `interference_w`, and the `cell_` columns of the `cells` table.
    """

    # The slot's row of the `slots` table.
    slot: int
    time_s: float
    block: int
    users: int
    users_in_outage: int
    ris_on: int
    toggles: int
    sum_rate_bps: float
    bits: float
    energy_j: float
    energy_tx_j: float
    energy_bs_j: float
    energy_users_j: float
    energy_ris_j: float
    energy_switch_j: float
    offered_bits: float
    dropped_bits: float
    backlog_bits: float
    delay_s: float
    solver_failures: int
    decide_s: float
    # One entry for each user present.
    user_ids: tuple[str, ...]
    positions_m: Array
    sinr: Array
    rates_bps: Array  # delivered
    capacities_bps: Array  # what the links could have carried
    outage: Array
    user_offered_bits: Array
    user_dropped_bits: Array
    user_backlog_bits: Array
    user_delay_s: Array
    # One entry for each surface.
    ris_state: tuple[str, ...]
    ris_energy_j: Array
    ris_switch_j: Array
    # (time_s, kind, id) of what has happened since the slot before.
    events: tuple[tuple[float, str, str], ...]
    notes: Mapping[str, float]  # the controller's own numbers
    bs_state: str = "awake"  # in this slot; also a column of `slots`
    # For each user: of its dropped bits, those that found the buffer full.
    user_refused_bits: Array = frozen(np.zeros(0))
    first_attempts: int = 0  # transport blocks that were sent for the first time
    first_attempt_errors: int = 0
    # For each user, if the link has block errors; else empty.
    mcs: Array = frozen(np.zeros(0, int))
    harq_attempt: Array = frozen(np.zeros(0, int))
    block_error: Array = frozen(np.zeros(0, bool))
    pilot_share: float = 0.0  # of the slot's symbols
    # For each user, and then for each cell.
    user_cell: Array = frozen(np.zeros(0, int))
    interference_w: Array = frozen(np.zeros(0))
    cell_state: tuple[str, ...] = ()
    cell_users: Array = frozen(np.zeros(0, int))
    cell_bits: Array = frozen(np.zeros(0))
    cell_energy_j: Array = frozen(np.zeros(0))
    users_unjudged: int = 0  # neither served nor in outage, as before their first full window
    judged: Array = frozen(np.zeros(0, bool))  # for each user
    resource_use: float = 0.0  # the share of the data symbols in which a cell sent, over all cells
    cell_resource_use: Array = frozen(np.zeros(0))
    files: tuple[FileRecord, ...] = ()  # under FTP: the rows that this slot adds to `files`


class Logged(NamedTuple):
    """A slot that waits to be tabulated."""

    report: SlotReport
    decision: Decision | None  # with `log.decisions`, as the hardware set it


# Columns that earlier formats lacked, with the value that they had throughout.
_LATER_SLOT_COLUMNS = {
    "bs_state": "awake",
    "first_attempts": 0,
    "first_attempt_errors": 0,
    "pilot_share": 0.0,
    "users_unjudged": 0,
    "resource_use": 0.0,  # but `run_folder` works it out
}
_LATER_USER_COLUMNS = {
    "mcs": -1,
    "harq_attempt": 0,
    "block_error": False,
    "cell": 0,
    "interference_w": 0.0,
    "judged": True,
}
LATER_COLUMNS: dict[str, Any] = _LATER_SLOT_COLUMNS | _LATER_USER_COLUMNS | {"subband": 0}
_SLOT_COLUMNS = (*SlotReport._fields[: SlotReport._fields.index("user_ids")], *_LATER_SLOT_COLUMNS)
_WHOLE = {
    "slot",
    "block",
    "users",
    "users_in_outage",
    "ris_on",
    "toggles",
    "solver_failures",
    "ris",
    "element",
    "antenna",
}
_QUEUE_COLUMNS = ("offered_bits", "dropped_bits", "backlog_bits", "delay_s")
_CELL_COLUMNS = ("state", "users", "bits", "energy_j", "resource_use")


def _schema(*names: str) -> pa.Schema:
    def kind(name: str) -> pa.DataType:
        if name in LATER_COLUMNS:
            return pa.scalar(LATER_COLUMNS[name]).type
        if name in ("user", "state", "kind", "id", "name"):
            return pa.string()
        return pa.bool_() if name == "outage" else pa.int64() if name in _WHOLE else pa.float64()

    return pa.schema([(name, kind(name)) for name in names])


SCHEMAS = {
    "slots": _schema(*_SLOT_COLUMNS),
    "users": _schema(
        *("slot", "time_s", "user", "x_m", "y_m", "sinr_db", "rate_bps", "capacity_bps", "outage"),
        *_QUEUE_COLUMNS,
        *_LATER_USER_COLUMNS,
    ),
    "ris": _schema("slot", "time_s", "ris", "state", "energy_j", "energy_switch_j"),
    "cells": _schema("slot", "time_s", "cell", *_CELL_COLUMNS),
    "events": _schema("time_s", "kind", "id"),
    "files": _schema(*FileRecord._fields),
    "notes": _schema("slot", "time_s", "name", "value"),
    "phases": _schema("slot", "time_s", "element", "phase_rad"),
    "beams": _schema("slot", "time_s", "user", "antenna", "real", "imag", "subband"),
}
# Most runs have no rows in these, and format 1 had none. They take up no files while empty.
OPTIONAL = ("cells", "files", "notes", "phases", "beams")


def tabulate(logged: Sequence[Logged], scenario: Scenario) -> dict[str, pa.Table]:
    """Each table's rows for one or more slots."""
    reports = [report for report, _ in logged]
    decided = [(report, decision) for report, decision in logged if decision is not None]
    notes = [(one.slot, one.time_s, *note) for one in reports for note in one.notes.items()]
    field: dict[str, Any] = dict(zip(SlotReport._fields, zip(*reports, strict=True), strict=True))
    slots = {name: np.array(field[name]) for name in _SLOT_COLUMNS}
    surfaces = len(reports[0].ris_state)
    positions_m = np.concatenate(field["positions_m"])
    events = list(chain.from_iterable(field["events"]))
    columns = {
        "slots": list(slots.values()),
        "users": [
            slots["slot"].repeat(slots["users"]),
            slots["time_s"].repeat(slots["users"]),
            list(chain.from_iterable(field["user_ids"])),
            *positions_m.T,
            to_db(np.maximum(np.concatenate(field["sinr"]), _LEAST_SINR)),
            *(np.concatenate(field[name]) for name in ("rates_bps", "capacities_bps", "outage")),
            *(np.concatenate(field[f"user_{name}"]) for name in _QUEUE_COLUMNS),
            *(
                _or_default(field.get(name) or field[f"user_{name}"], name, slots["users"].sum())
                for name in _LATER_USER_COLUMNS
            ),
        ],
        "ris": [
            slots["slot"].repeat(surfaces),
            slots["time_s"].repeat(surfaces),
            np.tile(scenario.installed_surfaces, len(reports)),
            list(chain.from_iterable(field["ris_state"])),
            np.concatenate(field["ris_energy_j"]),
            np.concatenate(field["ris_switch_j"]),
        ],
        "cells": _cell_columns(field, slots) if is_network(scenario) else [],
        "events": list(zip(*events, strict=True)),
        "files": list(zip(*chain.from_iterable(field["files"]), strict=True)),
        "notes": list(zip(*notes, strict=True)),
        "phases": _joined([_phase_columns(*pair) for pair in decided]),
        "beams": _joined([_beam_columns(*pair) for pair in decided]),
    }
    return _tables(columns)


def tabulate_files(files: Sequence[FileRecord]) -> dict[str, pa.Table]:
    """Every table, with rows in `files` alone."""
    return _tables({"files": list(zip(*files, strict=True))})


def _tables(columns: Mapping[str, Any]) -> dict[str, pa.Table]:
    return {
        name: pa.table(columns[name], schema=schema) if columns.get(name) else schema.empty_table()
        for name, schema in SCHEMAS.items()
    }


def _cell_columns(field: dict[str, Any], slots: dict[str, Array]) -> list[Any]:
    count = len(field["cell_state"][0])
    stamps = [slots["slot"].repeat(count), slots["time_s"].repeat(count)]
    values = (np.concatenate(field[f"cell_{name}"]) for name in _CELL_COLUMNS)
    return [*stamps, np.tile(np.arange(count), len(slots["slot"])), *values]


def _or_default(pieces: Sequence[Array], name: str, rows: int) -> Array:
    """A column of `users`, which a run may have no use for."""
    column = np.concatenate(pieces)
    return column if len(column) else np.full(rows, LATER_COLUMNS[name])


def _phase_columns(report: SlotReport, decision: Decision) -> list[Array]:
    count = len(decision.phases)
    return [*_stamps(report, count), np.arange(count), decision.phases]


def _beam_columns(report: SlotReport, decision: Decision) -> list[Array]:
    subbands, antennas, _ = decision.beamformers.shape
    weights = decision.beamformers.T.ravel()
    return [
        *_stamps(report, len(weights)),
        np.array(report.user_ids, object).repeat(antennas * subbands),
        np.tile(np.arange(antennas).repeat(subbands), report.users),
        weights.real,
        weights.imag,
        np.tile(np.arange(subbands), antennas * report.users),
    ]


def _stamps(report: SlotReport, count: int) -> tuple[Array, Array]:
    return np.full(count, report.slot), np.full(count, report.time_s)


def _joined(slots: list[list[Array]]) -> list[Array]:
    return [np.concatenate(pieces) for pieces in zip(*slots, strict=True)]
