"""A break-even search as a table and as a picture."""

import math
import textwrap
from typing import TYPE_CHECKING

from rissim.analysis.canvas import COLOURS, new_figure, plain
from rissim.planning.break_even import WIDE_RANGE, BreakEven, missed_metric
from rissim.results.formatting import NO_VALUE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = ("", "bare_")


def rows(found: BreakEven) -> list[list[str]]:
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


def _percent(fraction: float) -> str:
    return NO_VALUE if math.isnan(fraction) else f"{100 * fraction:.2f}"


def figure(found: BreakEven) -> "Figure":
    drawn = new_figure(7, 7.5)
    curve = found.curve
    missed, name = missed_metric(curve)
    gain, energy, service = drawn.subplots(3, sharex=True, height_ratios=(2, 1, 1))
    low, level, high = (curve[f"gain{end}_bpj"] / 1e6 for end in ("_low", "", "_high"))
    gain.fill_between(curve.value, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
    gain.plot(curve.value, level, "o-", color=COLOURS[0], label="Gain, with its 95% interval")
    gain.axhline(0, color="0.3", linewidth=0.8)
    if found.value is not None and found.interval:
        gain.axvspan(*found.interval, color=COLOURS[1], alpha=0.12, linewidth=0)
        gain.axvline(found.value, color=COLOURS[1], label=f"Break-even: {found.value:.4g}")
    gain.set_ylabel("Efficiency minus that with none (Mbit/J)")
    for ax, metric, scale in ((energy, "kwh_per_year", 1), (service, missed, 100)):
        ax.plot(curve.value, scale * curve[metric], "o-", color=COLOURS[0], label="With surfaces")
        ax.plot(curve.value, scale * curve[f"bare_{metric}"], "s--", color="0.4", label="With none")
    energy.set_ylabel("Energy (kWh/year)")
    if found._caveats:
        drawn.supxlabel(textwrap.fill(" ".join(found._caveats), 115), fontsize=8, color="0.35")
    service.set(xlabel=plain(found.key), ylabel=f"{name} (%)", ylim=(0, None))
    if 0 < WIDE_RANGE * curve.value.min() <= curve.value.max():
        service.set_xscale("log")
    for ax in (gain, energy, service):
        ax.grid(alpha=0.25)
        ax.legend(frameon=False)
    return drawn
