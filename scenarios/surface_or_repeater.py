"""To cover a weak spot: nothing, a passive or an active surface, a repeater, or a small cell?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=0.4)
parser.add_argument("--seeds", type=int, default=12)
parser.add_argument("--out", type=Path, default="runs/surface-or-repeater")
arguments = parser.parse_args()

HERE = Path(__file__).parent
SPOT_M = [150, 0]
STREET = {
    "time.duration_s": arguments.duration_s,
    "area.side_m": 400,
    "users.arrival_rate_hz": 0,
    "users.mean_stay_s": float("inf"),
    "users.hot_spots": [{"center_m": SPOT_M, "radius_m": 40, "share": 0.75}],
    "users.rate_window_s": 0.1,
    "traffic.model": "packets",
    "traffic.rate_bps": 4e6,
    "traffic.max_delay_s": 0.1,
    "link.model": "nr",
}
BESIDE = {"ris.count": 1, "ris.positions_m": [[SPOT_M[0], 30]]}
CELLS = [{"position_m": [0, 0]}, {"position_m": [SPOT_M[0], 30], "radio": "earth-pico"}]
# Each rival's file and settings, and the assumed wattage that is swept: its key and three values.
RIVALS = {
    "nothing": ("lossy", {"ris.count": 0}, "bs.pa_efficiency", [0.25]),
    "passive": ("lossy", BESIDE, "ris.controller_power_w", [1, 4.8, 10]),
    "active": ("active", BESIDE, "ris.amplifier_power_w", [0.003, 0.01, 0.03]),
    "repeater": ("repeater", BESIDE, "ris.repeater_power_w", [10, 20, 40]),
    "small cell": (
        "lossy",
        {"ris.count": 0, "network.cells": CELLS},
        "network.cells.1.antenna_power_w",
        [3.4, 6.8, 13.6],
    ),
}

figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
tables = {}
for name, (file, settings, key, values) in RIVALS.items():
    study = rissim.sweep(
        HERE / f"{file}.toml",
        {key: values},
        arguments.seeds,
        overrides=STREET | settings,
        jobs=-1,
        out=arguments.out / name.replace(" ", "-"),
    )
    table = analysis.study_intervals(study).set_index("metric")
    watts, drops = (
        table.loc[[metric], ["estimate", "low", "high"]].to_numpy().T
        for metric in ("mean_power_w", "drop_fraction")
    )
    served = 100 * (1 - drops)
    errors = {"xerr": abs(watts[1:] - watts[0]), "yerr": abs(served[:0:-1] - served[0])}
    label = name if len(values) == 1 else f"{name}: {key} {values[0]:g} to {values[-1]:g}"
    ax.errorbar(watts[0], served[0], **errors, marker="o", elinewidth=0.6, label=label)
    columns = ["W", "low", "high", "% delivered", "high", "low"]
    tables[name] = pd.DataFrame([*watts, *served], columns, values).T
print(pd.concat(tables).round(1).to_string())

ax.set(xlabel="Power (W)", ylabel="Bits delivered in time (%)")
ax.grid(alpha=0.3)
ax.legend(loc="lower right", fontsize="small")
figure.savefig(arguments.out / "answer.png", dpi=110)
print(f"See {arguments.out / 'answer.png'}")
