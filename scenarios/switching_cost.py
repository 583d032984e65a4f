"""As switching gets dearer, what happens to efficiency, and to how often surfaces toggle?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=20)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--out", type=Path, default="runs/switching-cost")
arguments = parser.parse_args()

study = rissim.sweep(
    "switching",
    {"ris.switch_energy_j": [0, 0.01, 0.1, 1], "controller": ["adaptive", "joint", "all-on"]},
    arguments.seeds,
    overrides={"time.duration_s": arguments.duration_s},
    jobs=-1,
    out=arguments.out,
)
table = analysis.study_intervals(study)
shown = ["energy_efficiency_bpj", "outage_fraction", "toggle_rate_hz"]
print(table.pivot_table("estimate", list(study.vary), "metric")[shown].to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
analysis.plot_study(study, left)
analysis.plot_study(study, right, "toggle_rate_hz").set_yscale("symlog", linthresh=1)
right.set_ylim(bottom=0)
figure.savefig(arguments.out / "answer.png")
print(f"See {arguments.out / 'answer.png'}")
