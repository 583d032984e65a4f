"""Warnings that depend on who is present, so that they can only be found during a run."""

import warnings
from collections.abc import Sequence

from rissim.channel.csi.estimation import csi_warning, pilot_warning
from rissim.engine.cell import Cell
from rissim.engine.knowledge import SoundedCsi
from rissim.errors import ScenarioWarning
from rissim.traffic.qos import per_slot_rate_warning


class RunChecks:
    """Each check warns once at most, for whichever cell first fails it."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._checks = [_csi_warning, _pilot_warning]

    def before_run(self) -> None:
        self.repeat()
        self._checks.append(_rate_warning)  # which has nothing to say of an empty cell

    def repeat(self) -> None:
        for check in tuple(self._checks):
            for cell in self._cells:
                if words := check(cell):
                    self._checks.remove(check)
                    warnings.warn(words, ScenarioWarning, stacklevel=2)
                    break


def _csi_warning(cell: Cell) -> str | None:
    return csi_warning(cell.scenario, cell.estimate)


def _pilot_warning(cell: Cell) -> str | None:
    if isinstance(cell.csi, SoundedCsi) and (symbols := cell.csi.sounding.overrun_symbols):
        return (
            f"the engine's sounding takes {symbols} symbols, which fill the block, so no data is "
            "sent. Raise csi.group or csi.block_symbols."
        )
    return pilot_warning(cell.scenario, cell.estimate)


def _rate_warning(cell: Cell) -> str | None:
    return per_slot_rate_warning(cell.scenario, cell.estimate.user_count)
