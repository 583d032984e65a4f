"""Keys that have no effect under a scenario's other settings, and what would give them one."""

import warnings
from collections.abc import Collection, Iterator, Sequence

from rissim.errors import ScenarioWarning
from rissim.scenario.loading import built_in_names, load_scenario
from rissim.scenario.schema import Scenario
from rissim.scenario.sections import BUILT_IN_POWER
from rissim.scenario.sites import path_loss_models, station_table
from rissim.scenario.summary import by_key

Rule = tuple[str, object, str]  # some keys, whether they work, and what they need

# Keys that lack only these are ordinary leftovers, so they warn only when given outright.
_SURFACES = "ris.count is above 0"
_RING = "ris.positions_m is empty"
_BITS = "ris.states is empty"
_INSTALLED = "ris.use lists a surface"
_OWN_POWER = f'bs.power_model = "{BUILT_IN_POWER}"'
_LEFTOVERS = (_SURFACES, _INSTALLED, _RING, _BITS, _OWN_POWER)
_OFF: tuple[object, ...] = (0, "", (), {}, "never")


def warn_of_unused_keys(scenarios: Sequence[Scenario], given: Collection[str] = ()) -> None:
    """For each key that is `given` or changed, and has no effect in any of the `scenarios`."""
    idle = [unused_keys(one) for one in scenarios]
    everywhere = [key for key in idle[0] if all(key in found for found in idle)]
    changed = {key for one in scenarios for key in _changed(one, everywhere)}
    for key in everywhere:
        if key in given or (key in changed and idle[0][key] not in _LEFTOVERS):
            warnings.warn(
                f"{key} has no effect unless {idle[0][key]}.", ScenarioWarning, stacklevel=3
            )
    idle_in_rows = [dict(_unused_in_rows(one)) for one in scenarios]
    for key, need in idle_in_rows[0].items():
        if all(key in found for found in idle_in_rows):
            warnings.warn(f"{key} has no effect unless {need}.", ScenarioWarning, stacklevel=3)


def _unused_in_rows(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """The first row that tilts an omnidirectional antenna; and each radio that nothing names."""
    rows = scenario.network.cells
    stations = station_table(scenario).rows[scenario.cell_count - len(rows) :]
    for number, (row, station) in enumerate(zip(rows, stations, strict=True)):
        if not station.is_sector and (row.tilt_deg or row.antenna_rows):
            name = "tilt_deg" if row.tilt_deg else "antenna_rows"
            yield f"network.cells.{number}.{name}", "that row has an azimuth_deg"
            break
    named = {scenario.bs.radio} | {table.radio for table in (*rows, *scenario.radios.values())}
    for name in scenario.radios:
        if name not in named:
            yield f"radios.{name}", f'[bs] or a row of network.cells has radio = "{name}"'


def unused_keys(scenario: Scenario) -> dict[str, str]:
    """Each such key, with the first thing that it lacks."""
    found: dict[str, str] = {}
    for rules in (_channel_rules, _link_rules, _network_rules, _hardware_rules, _crowd_rules):
        for keys, works, need in rules(scenario):
            found = found if works else dict.fromkeys(keys.split(), need) | found
    return found


def _changed(scenario: Scenario, keys: list[str]) -> list[str]:
    """Those turned on, and not by the built-in scenario that this one seems made from."""
    ours = by_key(scenario)
    defaults = by_key(Scenario())
    keys = [key for key in keys if ours[key] != defaults[key] and ours[key] not in _OFF]
    base = "munich" if scenario.channel.model == "paths" else scenario.name
    if keys and base in built_in_names():
        inherited = by_key(load_scenario(base))
        return [key for key in keys if ours[key] != inherited[key]]
    return keys


def _channel_rules(scenario: Scenario) -> Iterator[Rule]:
    channel = scenario.channel
    fading = scenario.fading
    blockage = scenario.blockage
    model = channel.model
    models = path_loss_models(scenario)
    is_urban = bool(models & {"umi", "uma"})
    has_sectors = station_table(scenario).is_sector.any()
    drawn = channel.is_statistical
    traced = channel.model == "paths"
    yield "channel.file", model in ("file", "paths"), 'channel.model is "file" or "paths"'
    yield (
        "channel.variables channel.convention channel.hold_snapshot",
        model == "file",
        'channel.model = "file"',
    )
    if ":" in model:
        return  # a user's own source may read any key
    yield "area.buildings", drawn, 'channel.model = "umi" or "uma"'
    yield "area.building_height_m", scenario.area.buildings, "area.buildings is given"
    yield "channel.options", False, "channel.model names a class of yours"
    yield (
        "channel.direct_gain_db channel.direct_exponent channel.ris_gain_db channel.ris_exponent",
        "power-law" in models,
        'channel.model = "power-law"',
    )
    yield (
        "channel.line_of_sight channel.shadowing users.indoor_fraction",
        is_urban,
        'channel.model = "umi" or "uma"',
    )
    yield (
        "users.high_loss_fraction",
        is_urban and scenario.users.indoor_fraction,
        "users.indoor_fraction is above 0",
    )
    yield (
        "fading.model fading.rician_factor_db fading.correlation fading.doppler blockage.loss_db "
        "blockage.fraction blockage.mean_blocked_s channel.min_distance_m channel.direct_loss_db "
        "ris.element_gain_db",
        drawn,
        'channel.model is "power-law" or "umi"',
    )
    rician = drawn and fading.model == "rician"
    is_rician = 'fading.model = "rician"'
    cosine = drawn and scenario.ris.pattern == "cosine"
    is_cosine = 'ris.pattern = "cosine"'
    timed = (drawn and fading.doppler) or scenario.time.coherence_s == "auto"
    is_timed = 'fading.doppler is on, or time.coherence_s = "auto"'
    yield "fading.rician_factor_db", rician, is_rician
    yield "fading.correlation", fading.model != "clusters", 'fading.model is other than "clusters"'
    rician |= scenario._has_clusters  # which steer their lines of sight in the same way
    is_rician += ' or "clusters"'
    yield "bs.array", rician or traced, f'{is_rician}, or channel.model = "paths"'
    yield "fading.scatterer_speed_mps", timed, is_timed
    yield "channel.near_field", rician or traced, f'{is_rician}, or channel.model = "paths"'
    yield (
        "channel.carrier_hz",
        rician or timed or is_urban or traced,
        f'channel.model = "umi", {is_rician}, {is_timed}',
    )
    yield (
        "bs.height_m ris.height_m users.height_m",
        rician or cosine or has_sectors or is_urban or traced,
        f'channel.model = "umi", {is_rician}, or {is_cosine}',
    )
    yield "ris.facing_deg", rician or cosine or traced, f"{is_cosine}, or {is_rician}"
    yield (
        "ris.spacing_wavelengths",
        rician or cosine or traced or fading.correlation == "sinc",
        f'fading.correlation = "sinc", {is_cosine}, or {is_rician}',
    )
    yield "blockage.loss_db", blockage.fraction, "blockage.fraction is above 0"
    yield (
        "blockage.fraction blockage.mean_blocked_s",
        blockage.loss_db,
        "blockage.loss_db is above 0",
    )
    yield (
        "blockage.mean_blocked_s",
        0 < blockage.fraction < 1,
        "blockage.fraction is between 0 and 1",
    )


def _link_rules(scenario: Scenario) -> Iterator[Rule]:
    model = scenario.link.model
    is_given = scenario.csi.model == "given"
    yield (
        "csi.error_fraction csi.delay_blocks csi.pilots_per_user csi.pilots_per_element",
        is_given,
        'csi.model = "given"',
    )
    yield (
        "csi.pilot_power_dbm csi.block_symbols csi.group csi.patterns csi.position_error_m",
        not is_given,
        'csi.model = "pilots"',
    )
    yield "link.options", ":" in model, "link.model names a class of yours"
    yield "link.max_bits_per_symbol", model == "shannon", 'link.model = "shannon"'
    yield "link.mcs_table", model == "nr", 'link.model = "nr"'
    yield (
        "link.target_bler link.olla_step_db link.harq_attempts link.feedback_delay_s "
        "link.overhead link.rlc",
        model != "shannon",
        'link.model = "nr"',
    )


def _network_rules(scenario: Scenario) -> Iterator[Rule]:
    network = scenario.network
    is_switched = scenario.network.policy != "always-on"
    yield "network.spacing_m network.wrap", network.rings, "network.rings is above 0"
    yield "network.sheet network.columns network.where", network.file, "network.file is given"
    yield (
        "area.crs",
        network.file or scenario.area.buildings,
        "network.file or area.buildings is given",
    )
    yield "area.side_m", not network.rings, "network.rings = 0"
    yield "network.bearing_deg", network.sectors == 3, "network.sectors = 3"
    yield (
        "network.tilt_deg network.antenna_rows network.antenna_columns",
        station_table(scenario).is_sector.any(),
        "network.sectors = 3, or a row or a map has sectors",
    )
    yield (
        "network.handover_margin_db network.time_to_trigger_s network.interruption_s",
        scenario.cell_count > 1,
        "there are several cells",
    )
    yield (
        "network.options network.off_power_w network.wake_s",
        is_switched,
        'network.policy is other than "always-on"',
    )


def _hardware_rules(scenario: Scenario) -> Iterator[Rule]:
    ris = scenario.ris
    relayed = scenario.relay.enabled
    yield (
        "relay.power_dbm relay.antenna_power_dbm relay.half_duplex",
        relayed,
        "relay.enabled = true",
    )
    yield (
        "bs.ssb_duration_s bs.ssb_power_fraction",
        any(bs.ssb_period_s for bs in scenario._hardware),
        "bs.ssb_period_s is above 0",
    )
    hardware = scenario._hardware
    yield (
        "bs.circuit_power_dbm bs.antenna_power_w bs.sleep_power_w bs.antenna_sleep_power_w "
        "bs.pa_efficiency bs.pa_exponent",
        any(bs.power_model == BUILT_IN_POWER for bs in hardware),
        _OWN_POWER,
    )
    yield (
        "bs.muting",
        any(bs._chain_count == bs.antennas for bs in hardware) or scenario.bs.radio,
        'bs.chains = "all"',
    )
    yield (
        "bs.antenna_sleep_power_w",
        any(bs.sleep_power_w != "never" for bs in hardware),
        "bs.sleep_power_w is a number",
    )
    yield "ris.element_power_dbm", not relayed, "relay.enabled = false"
    yield (
        "ris.max_gain_db ris.output_power_dbm ris.noise_dbm ris.amplifier_efficiency",
        set(ris.kinds) - {"passive"},
        'ris.kind is "active" or "repeater"',
    )
    yield "ris.amplifier_power_w", "active" in ris.kinds, 'ris.kind = "active"'
    yield (
        "ris.repeater_power_w ris.repeater_standby_w",
        "repeater" in ris.kinds,
        'ris.kind = "repeater"',
    )
    yield "ris.ring_radius_m", not ris.positions_m, _RING
    yield "ris.phase_bits", not ris.states, _BITS
    described = [f"ris.{name}" for name in type(ris).model_fields if name != "count"]
    yield " ".join(described), ris.count, _SURFACES
    # The size of a surface that is left out still shifts the random draws, to keep runs paired.
    installed = [name for name in described if name not in ("ris.use", "ris.elements")]
    yield " ".join(installed), ris.use != (), _INSTALLED


def _crowd_rules(scenario: Scenario) -> Iterator[Rule]:
    traffic = scenario.traffic
    load = scenario.load
    moves = scenario.mobility.model
    yield (
        "traffic.rate_bps traffic.packet_bits traffic.buffer_bits traffic.max_delay_s",
        traffic.has_queues,
        'traffic.model = "packets" or "ftp"',
    )
    yield "traffic.packet_bits", traffic.rate_bps, "traffic.rate_bps is above 0"
    yield (
        "mobility.min_speed_mps mobility.max_speed_mps mobility.pause_s",
        moves == "random-waypoint",
        'mobility.model = "random-waypoint"',
    )
    yield (
        "mobility.file mobility.offset_m mobility.start_s mobility.format mobility.columns "
        "mobility.time_format mobility.time_zone mobility.frame_rate_hz mobility.repeated_times "
        "mobility.origin_deg mobility.activity_file",
        moves == "trace",
        'mobility.model = "trace"',
    )
    yield (
        "users.initial users.positions_m users.arrival_rate_hz users.mean_stay_s users.hot_spots "
        "load.profile load.file load.steady",
        moves != "trace",
        'mobility.model is other than "trace"',
    )
    yield (
        "load.column load.time_column load.time_format load.time_zone load.time_marks load.peak "
        "load.missing_values load.repeated_times load.cell_column load.where",
        load.file,
        "load.file is given",
    )
    yield "load.period_s", load.file or load.profile, "load.profile or load.file is given"
    yield "load.profile", scenario.users.arrival_rate_hz, "users.arrival_rate_hz is above 0"
