"""A slot's bits and joules, from what its decision gave on the true channels."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from rissim.control.interface import Observation
from rissim.engine.world import Effects
from rissim.model import Decision
from rissim.model.arrays import Array, frozen
from rissim.results.schema import SlotReport
from rissim.traffic.queues import Attempts


class Meter:
    def __init__(self, slot_s: float, toggle_j: float) -> None:
        self._slot_s = slot_s
        self._toggle_j = toggle_j

    def bill(self, seen: Observation, effects: Effects, **logged: Any) -> SlotReport:
        """Close the slot. `logged` fills the report's other fields."""
        slot_s = self._slot_s
        delivery = effects.delivery
        outcome = effects.outcome
        toggles = int(np.count_nonzero(effects.toggled))
        bits = _total(delivery.sent_bits)
        ris_j = frozen(outcome.power_ris_w * slot_s)
        parts_j: dict[str, Any] = {
            "energy_tx_j": outcome.power_tx_w * slot_s,
            "energy_bs_j": outcome.power_bs_w * slot_s + effects.station.billed_j,
            "energy_users_j": outcome.power_users_w * slot_s,
            "energy_ris_j": _total(ris_j),
            "energy_switch_j": toggles * self._toggle_j,
        }
        return SlotReport(
            slot=seen.slot,
            time_s=seen.time_s,
            block=seen.block,
            users=len(seen.user_ids),
            users_in_outage=int(np.count_nonzero(effects.outage)),
            users_unjudged=len(seen.user_ids) - int(np.count_nonzero(delivery.judged)),
            ris_on=effects.ris_state.count("on") + effects.ris_state.count("waking"),
            toggles=toggles,
            sum_rate_bps=bits / slot_s,
            bits=bits,
            energy_j=sum(parts_j.values()),
            offered_bits=_total(delivery.offered_bits) + delivery.unheard_bits,
            dropped_bits=_total(delivery.dropped_bits) + delivery.lost_bits,
            backlog_bits=_total(delivery.backlog_bits),
            delay_s=float(delivery.sent_bits @ delivery.delays_s) / bits if bits else 0.0,
            user_ids=seen.user_ids,
            positions_m=seen.positions_m,
            sinr=frozen(outcome.sinr),
            rates_bps=delivery.rates_bps,
            capacities_bps=frozen(effects.capacities_bps),
            outage=frozen(effects.outage),
            judged=delivery.judged,
            user_offered_bits=delivery.offered_bits,
            user_dropped_bits=delivery.dropped_bits,
            user_backlog_bits=delivery.backlog_bits,
            user_delay_s=delivery.delays_s,
            user_refused_bits=delivery.refused_bits,
            ris_state=effects.ris_state,
            ris_energy_j=ris_j,
            ris_switch_j=frozen(effects.toggled * self._toggle_j),
            events=effects.events,
            pilot_share=effects.pilot_share,
            bs_state=effects.station.state,
            **_block_errors(delivery.attempts),
            **effects.network,
            **parts_j,
            **logged,
        )


def _total(values: Array) -> float:
    return math.fsum(values.tolist())  # quicker than NumPy's sum, for a few


def mean_notes(decisions: Iterable[Decision]) -> dict[str, float]:
    """Each note's mean over the cells that gave it."""
    values: dict[str, list[float]] = {}
    for decision in decisions:
        for name, value in decision.notes.items():
            values.setdefault(name, []).append(value)
    return {name: sum(given) / len(given) for name, given in values.items()}


def _block_errors(attempts: Attempts | None) -> dict[str, Any]:
    if attempts is None:
        return {}
    is_first = attempts.number == 1
    return {
        "first_attempts": int(np.count_nonzero(is_first)),
        "first_attempt_errors": int(np.count_nonzero(is_first & attempts.failed)),
        "mcs": attempts.mcs,
        "harq_attempt": attempts.number,
        "block_error": attempts.failed,
    }
