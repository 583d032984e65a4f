"""How much power do a longer deadline and a longer period of synchronisation signals save?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=4.8)  # a whole number of every period
parser.add_argument("--seeds", type=int, default=3)
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument("--out", type=Path, default="runs/energy-against-delay")
arguments = parser.parse_args()

PERIODS_S = [0.02, 0.04, 0.08, 0.16]
study = rissim.sweep(
    "nr-sleep",
    {"bs.ssb_period_s": PERIODS_S, "traffic.max_delay_s": [0.006, 0.02, 0.06, 0.1, 0.2]},
    arguments.seeds,
    # With no minimum rate, the deadline alone says how long a packet may wait.
    overrides={"time.duration_s": arguments.duration_s, "users.min_rate_bps": 0},
    jobs=arguments.jobs,
    out=arguments.out,
)
table = analysis.study_intervals(study)
shown = ["mean_power_w", "drop_fraction", "mean_delay_s"]
print(table.pivot_table("estimate", list(study.vary), "metric", dropna=False)[shown].to_string())

figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, metric in zip(panels, shown, strict=False):
    analysis.plot_study(study, ax, metric).set(xlabel="SSB period (s)", ylim=(0, None))
    ax.set_xticks(PERIODS_S, [f"{period_s:g}" for period_s in PERIODS_S])
figure.savefig(arguments.out / "answer.png")
print(f"See {arguments.out / 'answer.png'}")
