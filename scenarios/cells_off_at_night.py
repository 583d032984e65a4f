"""Can surfaces cover for the cells that are switched off at night?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=3)
parser.add_argument("--seeds", type=int, default=18)
parser.add_argument("--users", type=int, default=12)
parser.add_argument("--out", type=Path, default="runs/night")
arguments = parser.parse_args()

night = {
    "time.duration_s": arguments.duration_s,
    "users.initial": arguments.users,
    "users.arrival_rate_hz": 0,
    "users.mean_stay_s": float("inf"),
    "load.profile": [],
}
switched = {"network.policy": "by-load", "network.off_power_w": 1, "network.wake_s": 0.2}
switched |= {"network.options.period_s": 0.3}
cases = {
    "all cells": {"ris.use": []},
    "by load": switched | {"ris.use": []},
    "by load, surfaces": switched,
}
scenarios = {name: rissim.load_scenario("nr-city", night | own) for name, own in cases.items()}
study = rissim.sweep(
    "nr-city",
    {"scenario": scenarios},
    arguments.seeds,
    warmup_s=arguments.duration_s / 3,
    jobs=-1,
    out=arguments.out,
)
table = analysis.study_intervals(study)
shown = table[table.metric.isin(["mean_power_w", "drop_fraction", "mean_ris_on"])]
print(shown[["scenario", "metric", "estimate", "low", "high"]].round(4).to_string(index=False))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
analysis.plot_study(study, left, "mean_power_w")
analysis.plot_study(study, right, "drop_fraction")
figure.savefig(arguments.out / "answer.png")
print(f"See {arguments.out / 'answer.png'}")
