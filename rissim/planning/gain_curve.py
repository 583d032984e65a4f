"""A break-even search as a table and as a picture."""

import math
import textwrap
from typing import TYPE_CHECKING

from rissim.analysis.canvas import COLOURS, new_figure, plain
from rissim.planning.break_even import BreakEven, missed_metric
from rissim.planning.crossing import WIDE_RANGE
from rissim.results.formatting import NO_VALUE, plus_minus

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIDES = ("", "bare_")


def rows(found: BreakEven) -> list[list[str]]:
    if found._service:
        return _saving_rows(found)
    missed, name = missed_metric(found.curve)
    headings = [found.key, "Gain (Mbit/J)", "kWh/year", "kWh/year, none"]
    headings += [f"{name} (%)", f"{name} (%), none"]
    return [headings] + [
        [
            f"{row['value']:.4g}",
            f"{row['gain_bpj'] / 1e6:+.3g} ± {(row['gain_high_bpj'] - row['gain_bpj']) / 1e6:.2g}",
            *(f"{row[side + 'kwh_per_year']:,.1f}" for side in _SIDES),
            *(_percent(row[side + missed]) for side in _SIDES),
        ]
        for row in found.curve.to_dict("records")
    ]


def _saving_rows(found: BreakEven) -> list[list[str]]:
    return [[found.key, "Saving (kWh/year)", "kWh/year", "kWh/year, none"]] + [
        [
            f"{row.value:.4g}",
            plus_minus(row.saving_kwh, row.saving_low_kwh, row.saving_high_kwh, sign="+"),
            f"{row.kwh_per_year:,.1f}",
            f"{row.bare_kwh_per_year:,.1f}",
        ]
        for row in found.curve.itertuples()
    ]


def _percent(fraction: float) -> str:
    return NO_VALUE if math.isnan(fraction) else f"{100 * fraction:.2f}"


def figure(found: BreakEven) -> "Figure":
    curve = found.curve
    sides = [("kwh_per_year", 1, "Energy (kWh/year)")]
    if not found._service:
        missed, name = missed_metric(curve)
        sides.append((missed, 100, f"{name} (%)"))
    drawn = new_figure(7, 4.1 + 1.7 * len(sides))
    gain, *others = drawn.subplots(
        1 + len(sides), sharex=True, height_ratios=(2, *[1] * len(sides))
    )
    _draw_gain(found, gain)
    for ax, (metric, scale, heading) in zip(others, sides, strict=True):
        ax.plot(curve.value, scale * curve[metric], "o-", color=COLOURS[0], label="With surfaces")
        ax.plot(curve.value, scale * curve[f"bare_{metric}"], "s--", color="0.4", label="With none")
        ax.set_ylabel(heading)
    if found._caveats:
        drawn.supxlabel(textwrap.fill(" ".join(found._caveats), 115), fontsize=8, color="0.35")
    lowest = others[-1]
    lowest.set_xlabel(plain(found.key))
    if not found._service:
        lowest.set_ylim(0, None)
    if 0 < WIDE_RANGE * curve.value.min() <= curve.value.max():
        lowest.set_xscale("log")
    for ax in (gain, *others):
        ax.grid(alpha=0.25)
        ax.legend(frameon=False)
    return drawn


def _draw_gain(found: BreakEven, ax: "Axes") -> None:
    gains = found._gains
    low, level, high = (
        gains[name] / (1 if found._service else 1e6) for name in ("low", "gain", "high")
    )
    ax.fill_between(gains.value, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot(gains.value, level, "o-", color=COLOURS[0], label="Gain, with its 95% interval")
    ax.axhline(0, color="0.3", linewidth=0.8)
    if found.value is not None and found.interval:
        ax.axvspan(*found.interval, color=COLOURS[1], alpha=0.12, linewidth=0)
        ax.axvline(found.value, color=COLOURS[1], label=f"Break-even: {found.value:.4g}")
    saving = "Saving at equal service (kWh/year)"
    ax.set_ylabel(saving if found._service else "Efficiency minus that with none (Mbit/J)")
