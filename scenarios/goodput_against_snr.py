"""What does an NR link deliver at each SNR, beside Shannon's capacity?"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rissim

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--duration-s", type=float, default=1)
parser.add_argument("--step-db", type=float, default=0.25)
parser.add_argument("--out", type=Path, default="runs/goodput")
arguments = parser.parse_args()


class AtSnr:
    """Sets the power so that the one user has this SNR, whatever its fading."""

    def __init__(self, snr_db: float) -> None:
        self.snr = 10 ** (snr_db / 10)

    def decide(self, observation: rissim.Observation) -> rissim.Decision:
        problem = observation.problem
        direct = problem.direct.T
        beam = direct * (self.snr * problem.noise_w) ** 0.5 / (abs(direct) ** 2).sum()
        return rissim.Decision([], [], beam)


ONE_USER = {
    "time.duration_s": arguments.duration_s,
    "ris.count": 0,
    "users.initial": 1,
    "users.positions_m": [[20, 0]],
    "users.arrival_rate_hz": 0,
    "users.mean_stay_s": np.inf,
    "mobility.model": "static",
    "link.model": "nr",
}
snrs_db = np.arange(-14, 32, arguments.step_db)
figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
ax.plot(snrs_db, np.log2(1 + 10 ** (snrs_db / 10)), "k--", label="Shannon")
for table in (2, 1):
    scenario = rissim.load_scenario("default", ONE_USER | {"link.mcs_table": table})
    runs = (rissim.simulate(scenario, AtSnr(snr_db)).summary() for snr_db in snrs_db)
    goodput = [run["mean_sum_rate_bps"] / scenario.channel.bandwidth_hz for run in runs]
    ax.plot(snrs_db, goodput, label=f"NR, MCS table {table}")
    print(f"Table {table} levels off at {goodput[-1]:.2f} bit/s/Hz")
ax.set(xlabel="SNR (dB)", ylabel="Goodput (bit/s/Hz)", xlim=(-14, 32), ylim=(0, 10))
ax.grid(alpha=0.3)
ax.legend()
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "answer.png", dpi=110)
print(f"See {arguments.out / 'answer.png'}")
