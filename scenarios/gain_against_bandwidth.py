"""How much of a surface's gain is lost when one phase pattern must serve a wide band?

A user hears the station only by way of one surface of 256 elements, in TR 38.901's UMi at 3.5 GHz.
The gain is the received power with `joint`'s phases over that with random phases, both averaged
over the band. Each point is the mean in decibels over the seeds, with its 95% interval.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rissim

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=40)
parser.add_argument("--subbands", type=int, default=32)
parser.add_argument("--out", type=Path, default="runs/bandwidth")
arguments = parser.parse_args()

BANDWIDTHS_HZ = np.array([0.1, 1, 5, 20, 100, 400]) * 1e6
SITE = {
    "channel.model": "umi",
    "channel.direct_loss_db": 200,
    "channel.subbands": arguments.subbands,
    "channel.noise_figure_db": 7,
    "fading.model": "clusters",
    "bs.antennas": 1,
    "ris.positions_m": [[80, 20]],
    "ris.elements": 256,
    "ris.facing_deg": -120,
    "ris.pattern": "cosine",
    "users.initial": 1,
    "users.positions_m": [[70, -20]],
    "users.min_rate_bps": 0,
}
CASES = {
    "Line of sight to the user": {"channel.line_of_sight": "always"},
    "No line of sight": {"channel.line_of_sight": "never"},
    "The user is indoors": {"channel.line_of_sight": "never", "users.indoor_fraction": 1},
}


def gain_db(scenario: rissim.Scenario, seed: int) -> float:
    band = rissim.Simulation(scenario, seed=seed).observe().problem.subbands
    scattered = (abs(band.ris_user[:, 0] * band.bs_ris[..., 0]) ** 2).sum(axis=1).mean()
    # Random phases are given an SNR of -10 dB, and a circuit power that makes efficiency the rate.
    problem = rissim.Problem.from_arrays(
        direct=band.direct,
        bs_ris=band.bs_ris,
        ris_user=band.ris_user,
        elements=[256],
        noise_w=10 * scattered,
        max_power_w=1,
        bs_circuit_w=1e6,
        min_rate_bps=0,
    )
    decision = rissim.solve(problem, "joint")
    aligned = (abs(problem.effective_subbands(decision.on, decision.phases)) ** 2).mean()
    return 10 * np.log10(aligned / scattered)


figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
for (name, keys), marker in zip(CASES.items(), "os^", strict=True):
    scenarios = [
        rissim.load_scenario("default", SITE | keys | {"channel.bandwidth_hz": bandwidth_hz})
        for bandwidth_hz in BANDWIDTHS_HZ
    ]
    gains_db = np.array([[gain_db(one, s) for s in range(arguments.seeds)] for one in scenarios])
    means_db = gains_db.mean(axis=1)
    intervals_db = 1.96 * gains_db.std(axis=1) / arguments.seeds**0.5
    ax.errorbar(BANDWIDTHS_HZ / 1e6, means_db, intervals_db, marker=marker, capsize=3, label=name)
    losses = ", ".join(
        f"{means_db[0] - mean_db:.1f} dB at {hz / 1e6:g} MHz"
        for hz, mean_db in zip(BANDWIDTHS_HZ[1:], means_db[1:], strict=True)
    )
    print(f"{name}: {means_db[0]:.1f} dB in a narrow band. It loses {losses}")
ax.axhline(10 * np.log10(256), color="k", linestyle="--", linewidth=1, label="The limit, N")
ax.set(xscale="log", xlabel="Bandwidth (MHz)", ylabel="Gain over random phases (dB)")
ax.xaxis.set_major_formatter("{x:g}")
ax.grid(alpha=0.3)
ax.legend()
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "answer.png", dpi=110)
print(f"See {arguments.out / 'answer.png'}")
