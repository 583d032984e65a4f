"""The scenario's link model: the curve that controllers plan on, and the rules of HARQ."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array, finite
from rissim.model.link import Link, Shannon
from rissim.model.link_tables import McsLink, McsTable, Sampled, sinr_grid, usable_mcs
from rissim.model.nr_mcs import NrTable
from rissim.model.units import from_db, to_db
from rissim.scenario import Scenario
from rissim.scenario.plugins import build, load_object
from rissim.traffic.harq import Adaptation

_MOST_MCS = 256


class Links(NamedTuple):
    """Interference makes the SINR uncertain, so a link with block errors then has another curve."""

    quiet: Link  # for a cell that hears no other
    interfered: Link
    adaptation: Adaptation | None = None  # None for a link with no block errors

    def planned(self, scenario: Scenario) -> Link:
        """For estimates that are made without a run."""
        return self.quiet if scenario.cell_count == 1 else self.interfered


def open_links(scenario: Scenario) -> Links:
    link = scenario.link
    gap = from_db(scenario.link.gap_db)
    name = repr(scenario.link.model)
    if link.model == "shannon":
        shannon = Shannon(gap, link.max_bits_per_symbol)
        return Links(shannon, shannon)
    table: McsTable = NrTable(link.mcs_table)
    if link.model != "nr":
        own = build(load_object(link.model), link.options, f"link.model {name}", "bits_per_symbol")
        if not hasattr(own, "bler"):
            sampled = Sampled.of(_own_curve(own, name), gap)
            return Links(sampled, sampled)
        table = _OwnTable(own, name)
        if not usable_mcs(table, link.target_bler)[0]:
            raise InputError(f"link.model {name}: no MCS ever reaches link.target_bler")
    curve = partial(McsLink.of, table, gap, link.target_bler, link.overhead)
    uncertain = curve(knows_sinr=False)
    quiet = curve(knows_sinr=True) if scenario.csi.is_perfect else uncertain
    return Links(quiet, uncertain, Adaptation(table, link, scenario.time.slot_s))


def _own_curve(own: Any, name: str) -> Callable[[Array], Array]:
    if not callable(getattr(own, "bits_per_symbol", None)):
        raise InputError(
            f"link.model {name} needs either bits_per_symbol(sinr), or spectral_efficiency and "
            "bler(mcs, sinr)"
        )

    def curve(sinr: Array) -> Array:
        given = _call(name, own.bits_per_symbol, sinr.copy())
        bits = finite(f"link.model {name}: bits_per_symbol", given, float, sinrs=len(sinr))
        if not ((bits >= 0) & (bits <= 1000)).all():
            raise InputError(f"link.model {name}: bits_per_symbol must be from 0 to 1000")
        return bits

    bits = curve(sinr := sinr_grid())
    if (falls := np.diff(bits) < -1e-9).any():
        raise InputError(
            f"link.model {name}: bits_per_symbol falls as the SINR rises past "
            f"{to_db(sinr[falls.argmax()]):.1f} dB"
        )
    if bits[-1] < 1e-4:
        raise InputError(f"link.model {name}: bits_per_symbol is 0 at every SINR")
    return curve


class _OwnTable:
    def __init__(self, own: Any, name: str) -> None:
        self._own = own
        self._name = name
        try:
            rates = [float(rate) for rate in own.spectral_efficiency]
        except (AttributeError, TypeError, ValueError):
            rates = []
        if not (0 < len(rates) <= _MOST_MCS and all(0 < rate <= 1000 for rate in rates)):
            raise InputError(
                f"link.model {name}: spectral_efficiency must list 1 to {_MOST_MCS} numbers "
                "above 0, in bits a symbol"
            )
        self.spectral_efficiency = rates

    def bler(self, mcs: int, sinr: float) -> float:
        given = _call(self._name, self._own.bler, mcs, sinr)
        if np.ndim(given) or np.asarray(given).dtype.kind not in "fiub" or not 0 <= given <= 1:
            raise InputError(
                f"link.model {self._name}: bler({mcs}, {sinr:.3g}) must be a number from 0 to 1, "
                f"not {given!r:.60}"
            )
        return float(given)


def _call(name: str, method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"link.model {name} raised {type(error).__name__}: {error}") from error
