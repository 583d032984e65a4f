"""Does `rissim.coverage` match the large-scale calibration of 3GPP TR 38.901, clause 7.8.1?"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rissim

SCENARIOS = {"3gpp-uma": "UMa", "3gpp-umi": "UMi"}
METRICS = {"coupling_gain_db": "Coupling gain", "sinr_db": "SINR", "sir_db": "SIR"}
TOLERANCE_DB = 0.3
# The least and the most that the companies reported at 6 GHz, in dB: 3GPP R1-165974 (RAN1 #85,
# May 2016), Phase1Calibration_v42_CMCC.xlsx, as tabulated in the package handoverlab 2.8.0.
# The columns are the percentile, and then a pair for each of the METRICS in each of the SCENARIOS.
_TABLE = np.loadtxt(
    """
 5  -153.88 -147.54  -13.04 -6.78  -1.35 -0.60  -145.96 -140.09  -10.40 -5.55  -2.02 -1.50
10  -146.66 -142.48  -6.08 -3.30  -0.14  0.26  -140.03 -134.84  -5.27 -2.51  -0.86 -0.28
15  -142.85 -138.30  -3.34 -1.47   0.73  1.62  -135.53 -130.90  -2.63 -1.09   0.02  0.55
20  -139.54 -134.51  -1.55 -0.19   1.60  2.44  -132.09 -127.52  -1.49 -0.00   0.66  1.44
25  -136.54 -131.31  -0.23  1.36   2.46  3.39  -129.01 -124.05  -0.39  1.03   1.55  2.39
30  -133.73 -128.67   0.74  2.35   3.45  4.38  -126.21 -120.96   0.59  2.01   2.30  3.44
35  -130.92 -126.13   1.73  3.32   4.45  5.44  -123.36 -118.39   1.61  2.80   3.12  4.49
40  -128.39 -123.39   2.88  4.14   5.48  6.38  -120.48 -115.47   2.61  3.96   4.08  5.43
45  -125.71 -120.75   4.12  5.05   6.62  7.58  -117.68 -112.82   3.42  4.90   4.86  6.49
50  -123.08 -118.09   5.37  6.34   7.80  8.90  -114.92 -110.54   4.48  6.09   6.54  7.79
55  -120.13 -115.49   6.64  7.70   9.03 10.35  -112.26 -107.77   5.82  7.46   7.69  9.10
60  -117.27 -113.08   8.05  9.36  10.41 12.09  -109.08 -104.40   7.20  8.83   9.06 10.63
65  -113.86 -110.38   9.53 11.38  11.91 14.04  -105.63 -101.10   8.67 10.26  10.51 12.21
70  -110.63 -107.84  11.36 13.24  13.40 16.24  -102.20  -98.03  10.25 11.96  11.84 13.95
75  -107.66 -104.75  13.01 15.78  15.23 17.89   -98.59  -94.45  11.99 13.82  13.96 15.70
80  -104.47 -100.90  15.10 17.85  17.42 19.91   -95.03  -90.13  14.12 16.00  16.01 17.75
85  -100.64  -96.92  17.70 20.09  19.86 21.99   -89.97  -86.17  16.32 18.60  18.30 20.40
90   -94.73  -91.87  20.74 23.01  22.54 24.20   -83.64  -80.37  19.28 22.06  20.95 23.48
95   -87.33  -83.35  24.09 25.09  24.82 25.86   -77.19  -73.53  22.84 24.69  23.86 25.57
""".splitlines()
)
PERCENTILES = _TABLE[:, 0]
RANGES_DB = _TABLE[:, 1:].T.reshape(len(SCENARIOS), len(METRICS), 2, -1)


def drop(users: int = 40_000, seed: int = 1) -> np.ndarray:
    """The users' values in dB, by scenario, metric and user."""
    return np.array([rissim.coverage(name, users, seed)[list(METRICS)].T for name in SCENARIOS])


def excess_db(values_db: np.ndarray) -> np.ndarray:
    """How far each percentile lies outside the companies' range; 0 if inside."""
    ours_db = np.moveaxis(np.percentile(values_db, PERCENTILES, axis=-1), 0, -1)
    return abs(ours_db - ours_db.clip(RANGES_DB[:, :, 0], RANGES_DB[:, :, 1]))


def draw(values_db: np.ndarray) -> Figure:
    figure = Figure(figsize=(9, 5), dpi=90, layout="constrained")
    levels = np.arange(1, 100)
    axes = figure.subplots(len(SCENARIOS), len(METRICS), sharex="col", sharey=True)
    for (row, column), ax in np.ndenumerate(axes):
        low_db, high_db = RANGES_DB[row, column]
        ax.fill_betweenx(PERCENTILES, low_db, high_db, color="0.8", label="Companies' range")
        ours_db = np.percentile(values_db[row, column], levels)
        ax.plot(ours_db, levels, color="#0072B2", linewidth=1.2, label="rissim")
        ax.set_xlabel(f"{list(METRICS.values())[column]} (dB)")
        ax.set(ylabel=f"{list(SCENARIOS.values())[row]}: CDF (%)", ylim=(0, 100))
        ax.grid(alpha=0.25)
        ax.label_outer()
    axes[0, -1].legend(loc="lower right", frameon=False)
    return figure


def main() -> None:
    picture = Path(__file__).parent.parent / "docs" / "pictures" / "calibration.png"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=40_000, help="in each scenario")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=picture, help="default: the docs' picture")
    arguments = parser.parse_args()
    try:
        values_db = drop(arguments.users, arguments.seed)
    except rissim.InputError as error:
        parser.error(str(error))
    outside_db = excess_db(values_db)
    print(
        f"{(outside_db <= TOLERANCE_DB).sum()} of {outside_db.size} points lie within the "
        f"companies' range, give or take {TOLERANCE_DB} dB.\n{(outside_db == 0).sum()} lie inside "
        f"it, and none is more than {outside_db.max():.2f} dB outside."
    )
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    draw(values_db).savefig(arguments.out, metadata={"Software": None})
    print(arguments.out)


if __name__ == "__main__":
    main()
