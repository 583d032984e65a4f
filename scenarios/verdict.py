"""Do surfaces save energy at equal service? docs/verdict.md has the method and the answer.

It resumes: the same command makes only the runs that are missing.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rissim

KWH_A_WATT_YEAR = 8.76


class Case(NamedTuple):
    target: dict[str, float]
    tune: dict[str, list[float]]
    overrides: dict[str, str]


class Place(NamedTuple):
    surfaces: int
    seeds: int
    measured_radio: dict[str, object]
    cases: dict[str, Case]


HEADROOM = {"network.options.headroom_db": [0, 5, 10, 20]}
FAST = {"drop_fraction": 0.01, "upt_mean_bps": 200e6}
NETWORK_CASES = {
    "5% late": Case({"drop_fraction": 0.05}, HEADROOM, {}),
    "1% late and 200 Mbit/s": Case(FAST, HEADROOM, {}),
    "the same, no cell off": Case(FAST, {}, {"network.policy": "always-on"}),
}
STREET_CASES = {
    f"{late}% late": Case({"drop_fraction": late / 100}, {}, {}) for late in (15, 10, 5)
}
MEASURED = {"bs.radio": "measured-64t", "bs.array": [4, 8, 2]}
# We know of no measured radio at 28 GHz. This is measured-64t, scaled to the 152 W of tr38864-fr2.
MEASURED_SHAPE = {
    "bs.circuit_power_dbm": 48.108,
    "bs.antenna_power_w": 12.69,
    "bs.pa_efficiency": 0.03229,
    "bs.pa_exponent": 0.75,
    "bs.sleep_power_w": 64.68,
    "bs.antenna_sleep_power_w": 9.52,
    "bs.sleep_states": [{"name": "muted", "power_w": 64.68}],
}
PLACES = {
    "mmwave-street": Place(2, 24, MEASURED_SHAPE, STREET_CASES),
    "munich-city": Place(9, 6, MEASURED, NETWORK_CASES),
    "nes-uma": Place(21, 4, MEASURED, NETWORK_CASES),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--places", nargs="+", choices=PLACES, default=list(PLACES))
parser.add_argument("--seed", type=int, default=0, help="the first; another gives a fresh sample")
parser.add_argument("--seeds", type=int, help="in place of each place's own number")
parser.add_argument("--duration-s", type=float, default=0.5)
parser.add_argument("--jobs", type=int, default=-1)
parser.add_argument("--out", type=Path, default="runs/verdict")
arguments = parser.parse_args()


def placed(name: str) -> Path:
    """The place's scenario, with its surfaces where they cut the late bits most."""
    path = arguments.out / f"{name}.toml"
    if not path.exists():
        rissim.place(
            Path(__file__).parent / "verdict" / path.name,
            PLACES[name].surfaces,
            aim="coverage",
            seeds=max((arguments.seeds or PLACES[name].seeds) // 2, 2),
            duration_s=arguments.duration_s / 2,
            jobs=arguments.jobs,
            out=path,
            overwrite=True,
            progress=True,
        )
    return path


def ranked(name: str, radio: str, label: str) -> dict[str, object]:
    place = PLACES[name]
    case = place.cases[label]
    settings = case.overrides | {"seed": arguments.seed, "time.duration_s": arguments.duration_s}
    settings |= place.measured_radio if radio == "measured" else {}
    surfaces = rissim.load_scenario(placed(name), settings)
    bare = rissim.load_scenario(surfaces, {"ris.use": []})
    ranking = rissim.rank(
        {"none": bare, "surfaces": surfaces},
        case.target,
        case.tune,
        arguments.seeds or place.seeds,
        jobs=arguments.jobs,
        out=arguments.out / name,  # one folder, so that the cases share their runs
        progress=True,
    )
    print(f"\n{name}, {radio} radio, {label}\n{ranking}", flush=True)
    number = list(place.cases).index(label)
    ranking.report(arguments.out / f"{name}-{radio.replace(' ', '')}-{number}.html")
    return {"place": name, "radio": radio, "service": label} | figures(ranking.table, surfaces)


def figures(table: pd.DataFrame, scenario: rissim.Scenario) -> dict[str, object]:
    """The break-even powers hold the decisions as they were, so energy is linear in each."""
    bare = table.loc["none"]
    ours = table.loc["surfaces"]
    saved_kwh = ours[["saving_kwh", "saving_low_kwh", "saving_high_kwh"]].to_numpy(float)
    spare_w = saved_kwh / KWH_A_WATT_YEAR
    ris = scenario.ris
    surfaces_off = scenario.surface_count - ours.mean_ris_on
    return {
        "none reaches": bare.reached,
        "surfaces reach": ours.reached,
        "none (% late)": 100 * bare.drop_fraction,
        "surfaces (% late)": 100 * ours.drop_fraction,
        "none (kWh)": bare.kwh_per_year,
        "surfaces' own (kWh)": ours.surfaces_kwh,
        "surfaces on": ours.mean_ris_on,
        **bounded("saved (%)", 100 * saved_kwh / bare.kwh_per_year),
        **bounded("board (W)", ris.controller_power_w + spare_w / (ours.mean_ris_on or np.nan)),
        **bounded("standby (W)", ris.sleep_power_w + spare_w / (surfaces_off or np.nan)),
    }


def bounded(name: str, values: np.ndarray) -> dict[str, float]:
    return dict(zip((name, f"{name} low", f"{name} high"), values, strict=True))


def draw(table: pd.DataFrame) -> plt.Figure:
    figure, panels = plt.subplots(
        len(arguments.places), figsize=(8, 6), sharex=True, squeeze=False, layout="constrained"
    )
    for (ax,), (name, rows) in zip(panels, table.groupby("place", sort=False), strict=True):
        looks = zip(rows.groupby("radio", sort=False), ("#0072B2", "#D55E00"), "os", strict=True)
        for number, ((radio, own), colour, marker) in enumerate(looks):
            heights = np.arange(len(own)) + 0.36 * number - 0.18
            half = own["saved (%) high"] - own["saved (%)"]
            look = {"fmt": marker, "color": colour, "capsize": 3, "label": f"{radio} radio"}
            ax.errorbar(own["saved (%)"], heights, xerr=half, **look)
            for height, (_, row) in zip(heights, own.iterrows(), strict=True):
                if np.isnan(row["saved (%)"]):
                    ax.text(0, height, f"  {who_reaches(row)}", color=colour, va="center", size=9)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(range(len(own)), own.service)
        ax.set_ylim(len(own) - 0.4, -0.6)
        ax.set_title(name, loc="left")
        ax.grid(alpha=0.25, axis="x")
    panels[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    panels[-1, 0].set_xlabel("Energy that surfaces save at equal service (%), with 95% intervals")
    return figure


def who_reaches(row: pd.Series) -> str:
    """No saving can be given unless both sides meet the target."""
    if row["surfaces reach"]:
        return f"missed without surfaces ({row['none (% late)']:.0f}% late)"
    return "missed with surfaces" if row["none reaches"] else "missed by both"


found = pd.DataFrame(
    ranked(name, radio, label)
    for name in arguments.places
    for radio in ("TR 38.864", "measured")
    for label in PLACES[name].cases
)
found.to_csv(arguments.out / f"answer-{arguments.seed}.csv", index=False)
print(found.to_string(float_format="{:.3g}".format, index=False))
draw(found).savefig(arguments.out / "answer.png", dpi=100)
print(f"See {arguments.out / 'answer.png'}")
