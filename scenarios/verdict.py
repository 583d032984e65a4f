"""Do surfaces still pay as the idealisations are taken away, one at a time?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rissim

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=1)
parser.add_argument("--cells", type=int, default=70, help="in all the seeds of one step together")
parser.add_argument("--blocked", type=float, default=0.5, help="how often a direct link is blocked")
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument("--out", type=Path, default="runs/verdict")
arguments = parser.parse_args()

FOUR_USERS = {
    "time.duration_s": arguments.duration_s,
    "users.arrival_rate_hz": 0,
    "users.mean_stay_s": float("inf"),
    "users.rate_window_s": 0.1,
    "blockage.fraction": arguments.blocked,
}
# Each step keeps those before it.
STEPS = {
    "Ideal\ncell": {},
    "+ pilots": {"csi.model": "pilots", "csi.block_symbols": 1000},
    "+ NR\nlinks": {"link.model": "nr"},
    "+ other\ncells": {  # hexagons with the area of the single cell
        "network.rings": 1,
        "network.spacing_m": 322,
        "users.initial": 28,
    },
    "+ real\nhardware": {  # the EARTH pico station and RF-switch surfaces; see docs/energy.md
        "bs.circuit_power_dbm": -100,
        "bs.antenna_power_w": 6.8,
        "bs.pa_efficiency": 0.25,
        "ris.controller_power_w": 4.8,
        "ris.element_power_dbm": -3.05,
        # The rest are assumptions, as in nr-city.
        "ris.states": [{"phase_deg": 90 * step, "gain_db": -2} for step in range(4)],
        "ris.sleep_power_w": 0.1,
        "ris.switch_energy_j": 0.05,
        "ris.wake_delay_s": 0.01,
    },
    "+ station\nsleeps": {"bs.sleep_power_w": 8 * 4.3, "bs.ssb_period_s": 0.02},
}
# Each load's settings, and the columns of what its users miss and of what they are owed.
LOADS = {
    "Full buffers": ({}, "users_in_outage", "mean_users"),
    "0.5 Mbit/s a user": (
        {"traffic.model": "packets", "traffic.rate_bps": 5e5, "traffic.max_delay_s": 0.1},
        "dropped_bits",
        "offered_bits",
    ),
}


def measured(settings: dict, missed: str, owed: str, out: Path) -> dict[str, np.ndarray]:
    """Each figure with its 95% interval, from a paired bootstrap over the seeds."""
    scenario = rissim.load_scenario("default", settings)
    seeds = max(arguments.cells // scenario.cell_count, 2)
    runs = rissim.sweep(
        scenario,
        {"ris.use": {"none": [], "all": "all"}},
        seeds,
        warmup_s=arguments.duration_s / 5,
        jobs=arguments.jobs,
        out=out,
        progress=True,
    ).runs
    runs["users_in_outage"] = runs.outage_fraction * runs.mean_users
    draws = np.vstack(
        [np.arange(seeds), np.random.default_rng(0).integers(seeds, size=(4000, seeds))]
    )
    sums = runs[["bits", "energy_j", missed, owed]].to_numpy().reshape(2, seeds, 4)[:, draws].sum(2)
    bits, joules, misses, debts = np.moveaxis(sums, -1, 0)
    efficiency = bits / joules
    served = 100 * (1 - misses / np.maximum(debts, 1e-9))
    figures = {
        "efficiency gain (%)": 100 * (efficiency[1] / efficiency[0] - 1),
        "energy saved (%)": 100 * (1 - joules[1] / joules[0]),
        "coverage gain (points)": served[1] - served[0],
        "served with none (%)": served[0],
    }
    return {
        name: np.r_[one[0], np.quantile(one[1:], [0.025, 0.975])] for name, one in figures.items()
    }


found = {}
for load, (traffic, *columns) in LOADS.items():
    settings = FOUR_USERS | traffic
    for number, (step, changes) in enumerate(STEPS.items()):
        settings |= changes
        if traffic or "bs.sleep_power_w" not in changes:  # full buffers leave no time to sleep
            out = arguments.out / f"{'packets' if traffic else 'full'}-{number}"
            found[load, step.replace("\n", " ")] = measured(settings, *columns, out)
table = pd.DataFrame(found).T
print(table.map(lambda one: "{:.1f} ({:.1f} to {:.1f})".format(*one)).to_string())

figure, panels = plt.subplots(3, figsize=(8, 7), sharex=True, layout="constrained")
titles = {
    "energy saved (%)": "Energy saved (%)",
    "coverage gain (points)": "Coverage: more of the demand served (points)",
    "efficiency gain (%)": "Efficiency: more bits per joule (%)",
}
for ax, (column, title) in zip(panels, titles.items(), strict=True):
    for load, shift, colour in zip(LOADS, (-0.2, 0.2), ("#0072B2", "#E69F00"), strict=True):
        level, low, high = np.stack(table.loc[load, column]).T
        errors = abs(np.array([level - low, high - level]))
        bars = ax.bar(
            np.arange(len(level)) + shift, level, 0.38, yerr=errors, color=colour, label=load
        )
        ax.bar_label(
            bars, [f"{one:+.0f}" if abs(one) > 9.5 else f"{one:+.1f}" for one in level], size=9
        )
    ax.use_sticky_edges = False  # leaves room for the labels of bars below zero
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(range(len(STEPS)), STEPS)
    ax.set_title(title, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(y=0.18)
panels[0].legend(frameon=False, loc="upper right")
figure.suptitle(
    "What eight surfaces a cell gain over a site with none (95% intervals)", x=0.01, ha="left"
)
figure.savefig(arguments.out / "answer.png", dpi=100)
print(f"See {arguments.out / 'answer.png'}")
