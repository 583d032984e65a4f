"""Do the clusters match the full calibration of 3GPP TR 38.901, clause 7.8.2?"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import rissim

CASES = {
    f"{name}, {ghz} GHz": (f"3gpp-{name.lower()}-full", ghz * 1e9)
    for name in ("UMa", "UMi")
    for ghz in (6, 30)
}
METRICS = {
    "coupling_gain_db": "Coupling gain (dB)",
    "sir_db": "SIR (dB)",
    "ds_ns": "Delay spread (ns)",
    "asd_deg": "ASD (°)",
    "zsd_deg": "ZSD (°)",
    "asa_deg": "ASA (°)",
    "zsa_deg": "ZSA (°)",
}
PERCENTILES = np.array([5, 20, 50, 80, 95])
# The least and the most that 18 or 19 companies reported: 3GPP R1-165975 (RAN1 #85, May 2016),
# antenna configuration 1, from the transcription in ns-3's calibration test. Each case has a row
# for each of the METRICS, with a pair for each of the PERCENTILES.
RANGES = np.loadtxt(
    """
# UMa, 6 GHz
 -150.2    -145   -135.2  -132.2     -120  -116.6   -105.3    -101   -91.15  -86.86
 -3.742  -2.119  -0.5904  0.4216    3.035   5.461    12.03    14.4    23.47   26.13
  38.23   65.48    87.74   150.4    173.6     312    363.1     632    634.8    1377
   5.99     6.9    9.376   11.07    18.18   23.57    37.27   48.56    71.52   86.97
 0.1345  0.3065   0.4336  0.9532    1.504   2.541      4.5   6.921    11.01   16.93
  28.72   34.51    39.98   49.69    56.94   67.48    77.04   86.62    90.15   113.9
  6.164   6.562    6.979    8.81    11.33   14.61    19.81    31.4    33.53   42.56
# UMa, 30 GHz
 -171.5  -163.2   -157.1  -152.5   -139.4  -135.5   -124.1  -118.9   -107.3  -102.6
 -4.128   -2.41   -1.203  0.3882    3.135   5.252    11.44   14.01    19.84   25.94
  28.46   78.89    84.17     154      174   301.7    340.3   585.6      623    1161
  6.004   7.091    9.438   11.42     17.9   24.03    36.78   44.94    71.52      88
 0.1323  0.3084   0.4308  0.9919     1.49   2.353    3.866   5.975    10.51   15.83
  29.27   35.15    40.01   49.04    55.33   65.53    72.86   87.19    87.84   104.8
  6.161   6.734     6.98   8.997    10.13   14.81    17.34   29.76    32.31   42.31
# UMi, 6 GHz
 -136.5  -128.9   -123.1  -119.2   -107.9  -104.1   -92.69   -88.8   -78.88  -74.06
   -4.2  -2.666   -1.682 -0.1249     2.64   3.929    9.035   12.72    16.51   22.99
  7.136   41.18    61.87   110.2    142.7   263.5    295.1   563.3    596.1    1217
  5.582   6.441    8.505   11.43    15.91    25.4    37.03   48.35    72.68   88.54
 0.1396  0.3389   0.3058   0.614   0.7188   1.262    1.554    3.39    3.077    8.32
  21.65   30.98     37.5   45.75    53.01   64.58    75.46   86.68    88.37     109
   4.03   6.756    6.615   8.043     9.44   12.74    15.77   29.51    27.83   44.89
# UMi, 30 GHz
 -157.5  -151.7   -144.8  -140.3   -128.4  -122.8   -109.9  -105.3   -94.35  -89.78
 -4.068  -2.569   -1.101 -0.06903    2.399   4.139    9.201   12.77    16.49   22.96
  6.805   33.03    50.77   121.1    132.2   256.8    292.6   542.2    597.7    1116
  5.334   7.264     8.66   11.79    16.86   21.48    36.04   50.37    73.17   89.12
  0.139  0.3377   0.3062  0.5967   0.7168    1.24    1.543   3.927    2.998   9.097
  20.73   29.67    37.11   45.36    55.81   65.85    74.36   85.95    87.93   108.7
   3.66   6.636    6.543   7.818     9.21   12.22     15.4   29.25    27.76   42.39
""".splitlines()
).reshape(len(CASES), len(METRICS), len(PERCENTILES), 2)


def drop(users: int, seed: int) -> np.ndarray:
    """The users' values, by case, metric and user."""
    scenarios = [
        rissim.load_scenario(name, {"channel.carrier_hz": hz}) for name, hz in CASES.values()
    ]
    return np.array([rissim.coverage(one, users, seed)[list(METRICS)].T for one in scenarios])


def are_inside(values: np.ndarray) -> np.ndarray:
    """By case, metric and percentile."""
    ours = np.moveaxis(np.percentile(values, PERCENTILES, axis=-1), 0, -1)
    return (RANGES[..., 0] <= ours) & (ours <= RANGES[..., 1])


def draw(values: np.ndarray) -> Figure:
    figure = Figure(figsize=(12, 6.5), dpi=80, layout="constrained")
    levels = np.arange(2, 99)
    is_inside = are_inside(values)
    axes = figure.subplots(len(CASES), len(METRICS), sharex="col", sharey=True)
    for (case, metric), ax in np.ndenumerate(axes):
        ranges = RANGES[case, metric].T
        ax.hlines(PERCENTILES, *ranges, color="0.7", linewidth=6, label="Companies' range")
        ax.plot(
            np.percentile(values[case, metric], levels), levels, color="#0072B2", label="rissim"
        )
        missed = PERCENTILES[~is_inside[case, metric]]
        ours = np.percentile(values[case, metric], missed)
        ax.plot(ours, missed, "x", color="#D55E00", markeredgewidth=2, label="Outside the range")
        if list(METRICS)[metric] in ("ds_ns", "zsd_deg"):
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set(xlabel=list(METRICS.values())[metric], ylim=(0, 100))
        ax.set_ylabel(f"{list(CASES)[case]}\nCDF (%)")
        ax.grid(alpha=0.25)
        ax.label_outer()
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    picture = Path(__file__).parent.parent / "docs" / "pictures" / "full-calibration.png"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=10_000, help="in each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=picture, help="default: the docs' picture")
    arguments = parser.parse_args()
    try:
        values = drop(arguments.users, arguments.seed)
    except rissim.InputError as error:
        parser.error(str(error))
    is_inside = are_inside(values)
    print(f"{is_inside.sum()} of {is_inside.size} points lie within the companies' range.")
    for case, metric, at in np.argwhere(~is_inside):
        ours = np.percentile(values[case, metric], PERCENTILES[at])
        low, high = RANGES[case, metric, at]
        print(
            f"  {list(CASES)[case]}, {list(METRICS)[metric]} at {PERCENTILES[at]}%: "
            f"{ours:.4g}, against {low:g} to {high:g}"
        )
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    draw(values).savefig(arguments.out, metadata={"Software": None})
    print(arguments.out)


if __name__ == "__main__":
    main()
