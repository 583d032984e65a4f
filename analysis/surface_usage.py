"""Which surfaces earn their keep in a saved run, and how are its users treated?"""

import argparse
from pathlib import Path

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="made by `rissim run`")
parser.add_argument("--warmup-s", type=float, default=0)
arguments = parser.parse_args()

try:
    run = analysis.cut_warmup(arguments.folder, arguments.warmup_s)
except rissim.InputError as error:
    parser.error(str(error))
estimate, low, high = (value / 1e6 for value in analysis.efficiency_interval(run))
print(f"{estimate:.3f} Mbit/J (batch means: {low:.3f} to {high:.3f})")
print(f"Outage {run.summary()['outage_fraction']:.2%}, Jain's index {analysis.fairness(run):.3f}\n")

whole = analysis.spells(run).query("not censored")
means_s = whole.groupby(["ris", "on"]).duration_s.mean().unstack()
means_s = means_s.rename(columns={True: "mean_on_s", False: "mean_off_s"})
print(analysis.per_surface(run).join(means_s).round(3).to_string(), end="\n\n")
print(analysis.energy_by_component(run).round(2).to_string())
