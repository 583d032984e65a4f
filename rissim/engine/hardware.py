"""A cell's hardware, from the scenario's keys to the model's numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from rissim.model import Problem, Relay
from rissim.model.amplifiers import Amplifiers
from rissim.model.arrays import Array, frozen
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario import Scenario
from rissim.scenario.station_power import StationPower

_MOST_DB = 300.0  # stands for no limit


def blank_problem(scenario: Scenario, block_s: float) -> Problem:
    """The scenario's constants, with nobody present."""
    bs = scenario.bs
    station = StationPower(bs)
    ris = scenario.ris
    relay = scenario.relay
    total = scenario.ris_elements.sum()
    passive = Problem.from_arrays(
        direct=np.zeros((scenario.channel.subbands, 0, bs.antennas)),
        bs_ris=np.zeros((total, bs.antennas)),
        ris_user=np.zeros((0, total)),
        elements=scenario.ris_elements,
        bandwidth_hz=scenario._downlink_rate_hz,
        noise_w=dbm_to_w(scenario.channel.noise_dbm),
        max_power_w=dbm_to_w(bs.max_power_dbm),
        bs_circuit_w=station.circuit_w,
        bs_sleep_w=None if station.is_linear and bs.sleep_power_w == "never" else station.idle_w,
        user_circuit_w=dbm_to_w(scenario.users.circuit_power_dbm),
        ris_element_w=dbm_to_w(relay.antenna_power_dbm if relay.enabled else ris.element_power_dbm),
        ris_controller_w=ris.controller_power_w,
        ris_sleep_w=ris.sleep_power_w,
        phase_bits=ris.phase_bits,
        ris_states=[state.model_dump() for state in ris.states],
        pilot_share_per_element=scenario.csi.pilots_per_element
        * (scenario.csi.model == "given")
        / (scenario._symbol_rate_hz * block_s),
        relay=Relay(dbm_to_w(relay.power_dbm), relay.half_duplex) if relay.enabled else None,
    )
    return replace(
        passive,
        pa_efficiency=station.pa_efficiency,
        amplifiers=_amplifiers(scenario),
        muting=bs._can_mute,
        chains=bs._chain_count if bs._chain_count < bs.antennas else None,
        power_model=None if station.is_linear else station.model,
        downlink_share=scenario.link.downlink_share,
    )


def _amplifiers(scenario: Scenario) -> Amplifiers | None:
    ris = scenario.ris
    elements = scenario.ris_elements
    kinds = np.array(scenario.ris.kinds, str)
    amplifies = kinds != "passive"
    is_repeater = kinds == "repeater"
    if not amplifies.any():
        return None

    def limit(value: Any, active: float, repeater: float) -> Array:
        in_db = np.where(is_repeater, repeater, active) if value == "auto" else np.array(value)
        return from_db(np.full(len(kinds), in_db).clip(max=_MOST_DB))

    noise_dbm = scenario.channel.noise_dbm if ris.noise_dbm == "auto" else ris.noise_dbm
    passive_w = ris.controller_power_w + elements * dbm_to_w(ris.element_power_dbm)
    active_w = amplifies * elements * ris.amplifier_power_w
    max_gain = frozen(np.where(amplifies, limit(ris.max_gain_db, 12, 90), 1.0))
    return Amplifiers(
        amplifies=frozen(amplifies),
        is_repeater=frozen(is_repeater),
        max_gain=max_gain,
        output_w=frozen(limit(ris.output_power_dbm, 20, 24) / 1000),
        noise_w=frozen(amplifies * dbm_to_w(noise_dbm)),
        static_w=frozen(np.where(is_repeater, ris.repeater_power_w - passive_w, active_w)),
        standby_w=frozen(np.where(is_repeater, ris.repeater_standby_w - passive_w, active_w)),
        efficiency=ris.amplifier_efficiency,
        safe_gain=max_gain,
    )
