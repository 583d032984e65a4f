"""Seeded random scenarios, which between them set every key."""

import math
import random
import re
from pathlib import Path

import numpy as np

import making

RADIOS = ["earth-macro", "earth-micro", "earth-pico", "tr38864-fr1", "tr38864-fr2", "measured-64t"]
NAP = {"name": "nap", "power_w": 0.1, "wake_s": 0.01, "wake_j": 0.001}
CHOICES = {
    "time.coherence_s": [0.025, 0.01, "auto"],
    "area.side_m": [20, 2000],
    "bs.antennas": [1, 2, 5],
    "bs.max_power_dbm": [-10, 20, 60],
    "bs.circuit_power_dbm": [-100, 55],
    "bs.sleep_power_w": [0, 2],
    "bs.sleep_states": [[NAP]],
    "bs.antenna_power_w": [1],
    "ris.count": [0, 1, 4],
    "ris.elements": [1, 7],
    "ris.element_gain_db": [20],
    "ris.controller_power_w": [1.5],
    "ris.sleep_power_w": [0.1, 5],
    "ris.switch_energy_j": [0.01, 5],
    "ris.wake_delay_s": [0.001, 0.03],
    "ris.phase_bits": [1, 3],
    "ris.states": [
        [{"phase_deg": 90}],
        [{"phase_deg": 0, "power_w": 0.01}, {"phase_deg": 170, "gain_db": -3}],
    ],
    "ris.kind": ["active", "repeater"],
    "ris.max_gain_db": [0, 30, math.inf],
    "ris.output_power_dbm": [-30, math.inf],
    "ris.noise_dbm": [-math.inf, -70],
    "ris.amplifier_efficiency": [0.01],
    "ris.amplifier_power_w": [0],
    "ris.repeater_power_w": [0.1],
    "ris.repeater_standby_w": [0],
    "relay.enabled": [True, False],
    "relay.half_duplex": [True],
    "users.initial": [0, 1, 2, 7, 14],
    "users.arrival_rate_hz": [0, 60],
    "users.mean_stay_s": [0.02, math.inf],
    "users.min_rate_bps": [0, 5e6, 1e9],
    "users.rate_window_s": [0.02, 0.04, 1],
    "users.hot_spots": [[{"center_m": [100, 0], "radius_m": 0.1, "share": 1}]],
    "load.profile": [[0, 2]],
    "mobility.model": ["static"],
    "channel.model": ["umi"],
    "channel.noise_dbm": [-150, -60],
    "channel.bandwidth_hz": [1e4, 1e8],
    "blockage.fraction": [0, 1],
    "blockage.mean_blocked_s": [0.01],
    "fading.model": ["rician"],
    "fading.rician_factor_db": [60],
    "fading.doppler": [True, "jakes"],
    "fading.correlation": ["sinc"],
    "fading.scatterer_speed_mps": [0.5],
    "csi.error_fraction": [0.05, 1],
    "csi.delay_blocks": [1, 3],
    "csi.pilots_per_user": [10, 1e5],
    "csi.pilots_per_element": [1, 500],
    "csi.model": ["pilots"],
    "csi.pilot_power_dbm": [-20, 60],
    "csi.block_symbols": [1, 40, 1e6],
    "csi.group": [3, 100],
    "csi.position_error_m": [2],
    "traffic.model": ["packets"],
    "traffic.rate_bps": [1e5, 1e8],
    "traffic.buffer_bits": [1, math.inf],
    "traffic.max_delay_s": [0.02],
    "controller.options.scheduler": ["round-robin", "proportional-fair", "max-weight"],
    "controller.options.miss_penalty": [0, 3],
    "controller.options.trust_estimates": [True],
    "ris.facing_deg": [0, 200],
    "ris.pattern": ["cosine"],
    "ris.height_m": [2, 30],
    "ris.spacing_wavelengths": [0.125, 1],
    "channel.near_field": [True],
    "log.decisions": [True],
    "inputs.files": [["load.csv"]],
    "link.model": ["nr"],
    "link.gap_db": [3, 30],
    "link.max_bits_per_symbol": [0.5, 7.4],
    "link.mcs_table": [1],
    "link.target_bler": [0.001, 0.5],
    "link.olla_step_db": [0, 4],
    "link.harq_attempts": [1, 2],
    "link.feedback_delay_s": [0.02],
    "link.overhead": [0, 0.9],
}
# Drawn after the others, so that those keep their values.
RADIO = {
    "bs.radio": RADIOS,
    "bs.antenna_sleep_power_w": [0.3],
    "bs.pa_exponent": [0.5],
    "bs.muting": [True],
    "bs.power_model": ["radio.py:Curved"],
    "channel.noise_figure_db": [7],
    "link.rlc": ["am"],
    "link.downlink_share": [0.74, 0.01],
    "traffic.model": ["ftp"],
    "traffic.packet_bits": [5e4],
}
WIDEBAND = {
    "channel.subbands": [2, 3],
    "users.antennas": [2, 3],
    "bs.array": [[1, 2, 2], [3, 1, 1]],
    "bs.chains": [1],
    "fading.model": ["clusters"],
    "network.antenna_columns": [2],
    "users.high_loss_fraction": [0],
    "csi.patterns": [9],
}
SSB = {
    "bs.ssb_period_s": [0.0125, 0.05],
    "bs.ssb_duration_s": [0.001, 0.012],
    "bs.ssb_power_fraction": [0, 0.1],
}
# Keys that only make sense together. A scenario takes one of these, or none.
BUNDLES = [
    {
        "channel.model": "paths",
        "channel.file": str(making.ROOT / "rissim/scenario/builtin/munich.npz"),
    },
    {"channel.model": "source.py:Flat", "channel.options": {"path": "gain.npy"}},
    {
        "network.rings": 1,
        "network.spacing_m": 80,
        "network.wrap": False,
        "network.policy": "by-load",
        "network.options": {"period_s": 0.02},
        "network.off_power_w": 1,
        "network.wake_s": 0.01,
        "channel.model": "uma",
        "users.indoor_fraction": 0.5,
    },
    {
        "network.sites_m": [[-40, 0], [40, 10]],
        "network.sectors": 3,
        "network.bearing_deg": 0,
        "network.tilt_deg": 3,
        "network.antenna_rows": 2,
        "network.handover_margin_db": 0,
        "network.time_to_trigger_s": 0,
        "network.interruption_s": 0.01,
        "ris.count": 2,
        "ris.positions_m": [[0, 30], [5, -30]],
        "ris.cell": [4, 0],
    },
    {
        "radios.street": {"antennas": 2, "max_power_dbm": 14, "pa_efficiency": 0.2},
        "radios.roof": {"antennas": 6, "height_m": 25, "sleep_states": [NAP | {"name": "doze"}]},
        "bs.radio": "street",
        "network.cells": [
            {"position_m": [-9, 0], "radio": "roof", "azimuth_deg": 90, "path_loss": "uma"},
            {"position_m": [-9, 0], "azimuth_deg": 270, "tilt_deg": 0, "always_on": True},
            {"position_m": [8, 9], "name": "$lamp$", "offset_db": 9, "max_power_dbm": 5},
        ],
        "network.policy": "by-load",
        "network.options": {"period_s": 0.02},
        "network.wake_s": 0.01,
    },
    {
        "network.rings": 1,
        "network.spacing_m": 60,
        "network.cells": [{"position_m": [20, 20], "antennas": 3, "offset_db": 20}],
    },
    {"link.subcarrier_hz": 30e3, "channel.bandwidth_hz": 20e6, "link.model": "nr"},
    {"link.model": "link.py:Curve", "link.options": {"most": 4}},
    making.CLOSED
    | {
        "channel.model": "file",
        "channel.file": "draw.npz",
        "channel.variables": {"bs_ris": "first", "ris_user": "second"},
        "channel.convention": "simris",
        "channel.hold_snapshot": 0,
        "users.initial": 3,
        "bs.antennas": 2,
        "ris.count": 2,
        "ris.elements": 4,
    },
    {
        "mobility.model": "trace",
        "mobility.file": "walks.csv",
        "mobility.format": "table",
        "mobility.columns": {"time": "when", "user": "who"},
        "mobility.time_format": "ms",
        "mobility.origin_deg": [48, 11],
    },
    {
        "mobility.model": "trace",
        "mobility.file": "frames.csv",
        "mobility.frame_rate_hz": 50,
        "mobility.repeated_times": "spread",
    },
    {
        "mobility.model": "trace",
        "mobility.file": "dated.csv",
        "mobility.time_format": "%d/%m/%Y %H:%M:%S",
        "mobility.time_zone": "Europe/Rome",
    },
    {
        "users.arrival_rate_hz": 60,
        "load.profile": [],
        "load.file": "dated.csv",
        "load.column": "x",
        "load.time_zone": "Europe/Rome",
        "load.time_marks": "end",
        "load.period_s": 0.06,
        "load.peak": 1,
    },
    {
        "mobility.model": "trace",
        "mobility.file": "cars.tcl",
        "mobility.activity_file": "active.tcl",
    },
    {
        "users.arrival_rate_hz": 60,
        "load.profile": [],
        "load.file": "load.csv",
        "load.column": "b",
        "load.time_column": "when",
        "load.time_format": "ms",
        "load.period_s": 0.06,
        "load.peak": 2,
        "load.steady": [0.2, 0.7],
        "users.mean_stay_s": 0.03,
        "load.missing_values": "hold",
        "load.repeated_times": "mean",
    },
    {
        "network.file": "cells.csv",
        "network.sheet": "",
        "network.columns": {"height_m": "agl"},
        "network.where": {"band": "n78"},
        "area.side_m": 200,
        "users.arrival_rate_hz": 60,
        "load.profile": [],
        "load.file": "counters.csv",
        "load.cell_column": "cell",
        "load.where": {"counter": "PRB"},
        "load.period_s": 0.06,
    },
    {
        "area.buildings": "town.geojson",
        "area.origin_deg": [48, 11],
        "area.crs": "",
        "area.building_height_m": 9,
        "area.side_m": 200,
        "channel.model": "umi",
        "users.indoor_fraction": 0.4,
        "users.hot_spots": [],
    },
]
FILES = {
    "cells.csv": "cell,lat,lon,azimuth,agl,band\na,48,11,0,12,n78\nb,48,11,0,12,B3\n"
    "c,48.0005,11,200,9,n78\n",
    "counters.csv": "time,cell,counter,value\n00:00,a,PRB,1\n00:00,c,PRB,2\n12:00,a,PRB,3\n"
    "12:00,a,RRC,90\n",
    "source.py": making.SOURCE,
    "radio.py": "class Curved:\n    def power_w(self, chains, radiated_w):\n"
    "        return 2 * chains + radiated_w + radiated_w**2\n"
    "    def idle_w(self, chains):\n        return chains\n",
    "link.py": "class Curve:\n    def __init__(self, most):\n        self.most = most\n"
    "    def bits_per_symbol(self, sinr):\n        return (sinr**0.3).clip(max=self.most)\n",
    "walks.csv": "when,who,lat,lon\n0,a,48.0003,11\n90,a,48.000301,11\n"
    "20,b,48,11.001\n40,b,48,11.001\n",
    "cars.tcl": '$node_(0) set X_ 40\n$node_(0) set Y_ 5\n$ns_ at 0.0 "$node_(0) setdest 60 5 1"\n',
    "active.tcl": '$ns_ at 0.01 "$g(0) start"\n$ns_ at 0.05 "$g(0) stop"\n',
    "frames.csv": "frame,id,x,y\n0,a,40,5\n0,a,40.01,5\n4,a,40.1,5\n",
    "dated.csv": "time,x,y\n31/03/2024 01:59:59,40,5\n31/03/2024 03:00:01,42,5\n",
    "load.csv": "when,a,b\n0,1,5\n20,2,0\n30,2,NA\n40,3,7\n40,3,6\n",
}
_SET_BY_A_MAP = ("ris.count", "ris.facing_deg", "ris.height_m", "area.side_m", "users.hot_spots")


def random_settings(seed, wideband=False):
    """Also writes the files that they name. `wideband` adds the keys that `paper` refuses."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    making.write_town("town.geojson", [(15, -30, 60, 20, 20), (-70, 10, -20, 50, None)])
    np.save("gain.npy", 1e-3)
    first, second = 1e-3 * making.gaussian(np.random.default_rng(seed), 2, 8, 3)
    np.savez("draw.npz", first=first[:, :2], second=second.T)
    rng = random.Random(seed)
    chosen = {key: rng.choice(values) for key, values in CHOICES.items() if rng.random() < 0.35}
    chosen |= {key: rng.choice(values) for key, values in SSB.items() if rng.random() < 0.35}
    if "bs.sleep_states" in chosen and rng.random() < 0.5:
        chosen["bs.sleep_states"] = [chosen["bs.sleep_states"][0] | {"enter_s": 0.015}]
    later = random.Random(-1 - seed)
    chosen |= {key: later.choice(values) for key, values in RADIO.items() if later.random() < 0.35}
    if "channel.noise_figure_db" in chosen:
        chosen.pop("channel.noise_dbm", None)
    chosen |= [*BUNDLES, {}, {}][seed % (len(BUNDLES) + 2)]
    settings = making.SMALL | {"time.duration_s": 0.06, "ris.elements": 12} | chosen
    if settings.get("csi.model") == "pilots" or re.search("network|ris.kind", " ".join(settings)):
        settings.pop("relay.enabled", None)
    if settings["ris.count"] and rng.random() < 0.35:
        settings["ris.use"] = rng.choice([[], [0], [settings["ris.count"] - 1]])
    if wideband:
        settings = _with_wideband(settings, later)
    on_a_map = chosen.get("channel.model") == "paths"
    return {key: one for key, one in settings.items() if not (on_a_map and key in _SET_BY_A_MAP)}


def _with_wideband(settings, rng):
    chosen = {key: rng.choice(values) for key, values in WIDEBAND.items() if rng.random() < 0.6}
    model = settings.get("channel.model", "power-law")
    left_out = ["relay.enabled"]
    if model == "file":
        left_out.append("bs.array")
    elif "bs.array" in chosen:
        left_out.append("bs.antennas")
    if model == "file" or ":" in model:
        left_out.append("users.antennas")
    if model == "power-law" and "fading.model" in chosen:
        chosen["channel.model"] = "umi"
    return {key: one for key, one in (settings | chosen).items() if key not in left_out}
