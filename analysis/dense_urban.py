"""TR 37.910's dense urban test of spectral efficiency, as nearly as rissim can run it.

    python analysis/dense_urban.py [--duration-s 1] [--rings 2] [--seed 1]

docs/validation.md lists the differences in set-up.
"""

import argparse

import numpy as np

import rissim

BANDWIDTH_HZ = 10e6
USERS_A_CELL = 10
# TR 37.910, Table 5.4.1.2.1-1(a), from a secondary source: the mean of 11 companies for NR FDD,
# 32 x 4 MU-MIMO and the Type II codebook, in bit/s/Hz.
REPORTED_CELL = 11.04
REPORTED_5TH_PERCENTILE = 0.37
SETTINGS = {
    "time.slot_s": 0.005,  # the period of the CSI reports
    "time.coherence_s": 0.005,
    "network.spacing_m": 200,
    "network.antenna_rows": 4,
    "network.antenna_columns": 1,
    "network.tilt_deg": 12,
    "bs.array": [2, 8, 2],
    "bs.max_power_dbm": 41,
    "users.antennas": 4,
    "users.min_rate_bps": 0,
    "mobility.model": "static",
    "channel.carrier_hz": 4e9,
    "channel.bandwidth_hz": BANDWIDTH_HZ,
    "channel.subbands": 4,
    "channel.noise_figure_db": 7,
    "channel.min_distance_m": 10,
    "fading.doppler": True,
    "fading.scatterer_speed_mps": 3 / 3.6,
    "csi.delay_blocks": 1,
    "csi.error_fraction": 0.1,  # an assumption, for the codebook's quantisation
    "link.model": "nr",
    "link.subcarrier_hz": 15e3,
    "link.overhead": 0.34,
    "controller.name": "full-power",
    "controller.options.memory_s": 0.2,
}


def spectral_efficiency(duration_s: float, rings: int, seed: int) -> tuple[float, float]:
    """A cell's mean, and the users' 5th percentile. The first third of the run is left out."""
    cells = 3 * (1 + 3 * rings * (rings + 1))
    size = {"network.rings": rings, "users.initial": USERS_A_CELL * cells}
    scenario = rissim.load_scenario(
        "3gpp-uma-full", SETTINGS | size | {"time.duration_s": duration_s}
    )
    with rissim.Simulation(scenario, seed=seed) as simulation:
        first = simulation.step()
        for user, position_m in zip(first.user_ids[::5], first.positions_m[::5], strict=True):
            simulation.move_user(user, tuple(position_m), speed_mps=30 / 3.6)  # a fifth are in cars
        users = simulation.run().between(duration_s / 3).users
    by_user = users.groupby("user")["rate_bps"].mean() / BANDWIDTH_HZ
    return by_user.sum() / cells, float(np.percentile(by_user, 5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration-s", type=float, default=1.0)
    parser.add_argument("--rings", type=int, default=2, choices=(0, 1, 2))
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    found = spectral_efficiency(given.duration_s, given.rings, given.seed)
    names = "A cell's spectral efficiency", "The users' 5th percentile"
    for name, ours, theirs in zip(
        names, found, (REPORTED_CELL, REPORTED_5TH_PERCENTILE), strict=True
    ):
        print(f"{name}: {ours:.3g} bit/s/Hz, {ours / theirs - 1:+.0%} from the companies' {theirs}")


if __name__ == "__main__":
    main()
