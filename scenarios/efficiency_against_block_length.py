"""When pilots are paid for, what is left of the surfaces' gain, and which sounding is best?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import rissim
from rissim import analysis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=1.5)
parser.add_argument("--seeds", type=int, default=8)
parser.add_argument("--out", type=Path, default="runs/block-length")
arguments = parser.parse_args()

LENGTHS = [200, 1000, 10_000]
SCHEMES = {
    "adaptive": "adaptive",
    "statistics": "adaptive(group=inf)",
    "groups of 64": "adaptive(group=64)",
    "groups of 16": "adaptive(group=16)",
    "each element": "adaptive(group=1)",
}
FOUR_STANDING = {
    "time.duration_s": arguments.duration_s,
    "users.arrival_rate_hz": 0,
    "users.mean_stay_s": float("inf"),
    "users.rate_window_s": 0.1,
    "mobility.model": "static",
}


def efficiencies(name: str, controllers: list[str], settings: dict, vary: dict):
    study = rissim.sweep(
        "default",
        vary,
        arguments.seeds,
        controller=controllers,
        overrides=FOUR_STANDING | settings,
        jobs=-1,
        out=arguments.out / name,
    )
    table = analysis.study_intervals(study)
    shown = table[table.metric.isin(["energy_efficiency_bpj", "outage_fraction"])]
    print(f"{name}:\n{shown.pivot_table('estimate', list(study.vary), 'metric').to_string()}")
    return table[table.metric == "energy_efficiency_bpj"]


pilots = {"csi.model": "pilots"}
lengths = {"csi.block_symbols": LENGTHS}
paid = efficiencies(
    "paid", [f"{n.replace(' ', '-')}={c}" for n, c in SCHEMES.items()], pilots, lengths
)
# With no minimum rate, or the bare cell would spend its power on users whom it cannot reach.
bare = efficiencies(
    "bare", ["adaptive"], pilots | {"ris.use": [], "users.min_rate_bps": 0}, lengths
)
free = efficiencies("free", ["joint"], {}, {"csi.model": ["given"]})

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.axhline(free.estimate.iloc[0] / 1e6, color="k", linestyle="--", label="free knowledge")
for name, (_, rows) in zip(SCHEMES, paid.groupby("controller", sort=False), strict=True):
    style = {"linewidth": 5, "alpha": 0.4} if name == "adaptive" else {"marker": "o"}
    ax.plot(LENGTHS, rows.estimate / 1e6, label=name, **style)
ax.plot(LENGTHS, bare.estimate / 1e6, "k:", marker="o", label="no surfaces, no minimum rate")
ax.set(xscale="log", xlabel="Symbols in a coherence block", ylabel="Efficiency (Mbit/J)")
ax.grid(alpha=0.3)
figure.legend(loc="outside right center")
figure.savefig(arguments.out / "answer.png", dpi=110)
print(f"See {arguments.out / 'answer.png'}")
