"""Tries to overturn the verdict: fresh seeds, other assumptions, and simple rival controllers.

Run verdict.py first, as this uses its placements. Each check compares a place with and without its
surfaces at one price of service, on seeds that the verdict did not use.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import rissim
from rissim import analysis


class Check(NamedTuple):
    place: str
    seeds: int
    settings: dict[str, object]
    controller: str = "adaptive(miss_penalty=1)"


def states(gain_db: float) -> list[dict[str, float]]:
    return [{"phase_deg": 90 * step, "gain_db": gain_db} for step in range(4)]


STREET = "mmwave-street"
BUSY = {"load.steady": [23 / 24, 1]}
FEW_CELLS = {"network.options.headroom_db": 5}
FREE = {"ris.controller_power_w": 0, "ris.element_power_dbm": -100, "ris.sleep_power_w": 0}
IDEAL = FREE | {"ris.switch_energy_j": 0, "ris.states": states(0)}
CHECKS = {
    "fresh seeds": Check(STREET, 100, {}),
    "the first 24 of those seeds": Check(STREET, 24, {}),
    "every user in line of sight": Check(STREET, 24, {"channel.line_of_sight": "always"}),
    "perfect channel knowledge": Check(STREET, 24, {"csi.model": "given"}),
    "positions known to 1 m": Check(STREET, 24, {"csi.position_error_m": 1}),
    "elements that lose 8 dB": Check(STREET, 24, {"ris.states": states(-8)}),
    "munich-city, fresh seeds": Check("munich-city", 12, BUSY | FEW_CELLS),
    "munich-city, free and lossless": Check("munich-city", 12, BUSY | FEW_CELLS | IDEAL),
    "nes-uma, fresh seeds": Check("nes-uma", 6, FEW_CELLS),
    "nes-uma, free and lossless": Check("nes-uma", 6, FEW_CELLS | IDEAL),
    "rival: full-power": Check(STREET, 12, {}, "full-power"),
    "rival: all-on": Check(STREET, 12, {}, "all-on(miss_penalty=1)"),
    "munich-city, rival: all-on": Check(
        "munich-city", 4, BUSY | FEW_CELLS, "all-on(miss_penalty=1)"
    ),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
parser.add_argument("--seeds", type=int, help="in place of each check's own number")
parser.add_argument("--duration-s", type=float, default=0.5)
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument("--out", type=Path, default="runs/verdict", help="as given to verdict.py")
arguments = parser.parse_args()


def checked(name: str) -> dict[str, str]:
    place, seeds, settings, controller = CHECKS[name]
    short = {"seed": 1000, "time.duration_s": arguments.duration_s}
    scenario = rissim.load_scenario(arguments.out / f"{place}.toml", settings | short)
    study = rissim.sweep(
        scenario,
        {"ris.use": {"none": [], "surfaces": scenario.ris.use}},
        arguments.seeds or seeds,
        controller=controller,
        warmup_s=arguments.duration_s / 5,
        jobs=arguments.jobs,
        out=arguments.out / f"check-{list(CHECKS).index(name)}",
        progress=True,
    )
    intervals = analysis.study_intervals(study).set_index(["metric", "ris.use"])
    row = {"seeds": str(len(study.seeds))}
    for metric, unit, scale in (("drop_fraction", "% late", 100), ("kwh_per_year", "kWh", 1)):
        bare = intervals.loc[metric, "none"]
        ours = intervals.loc[metric, "surfaces"]
        change, low, high = scale * ours[["difference", "difference_low", "difference_high"]]
        row[f"none ({unit})"] = f"{scale * bare.estimate:.1f}"
        row[f"change ({unit})"] = f"{change:+.1f} ({low:.1f} to {high:.1f})"
    print(name, row, flush=True)
    return row


print(pd.DataFrame({name: checked(name) for name in arguments.checks}).T.to_string())
