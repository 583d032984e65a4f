"""A break-even search as a table and as a picture."""

from typing import TYPE_CHECKING

from rissim.analysis.canvas import COLOURS, new_figure, plain
from rissim.planning.break_even import WIDE_RANGE, BreakEven

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def rows(found: BreakEven) -> list[list[str]]:
    missed, name = _missed(found)
    headings = [found.key, "Gain (Mbit/J)", f"{name} (%)", "with none", "kWh/year", "with none"]
    return [headings] + [
        [
            f"{row['value']:.4g}",
            f"{row['gain_bpj'] / 1e6:+.3g} ± {(row['gain_high_bpj'] - row['gain_bpj']) / 1e6:.2g}",
            *(f"{100 * row[side + missed]:.2f}" for side in ("", "bare_")),
            *(f"{row[side + 'kwh_per_year']:,.1f}" for side in ("", "bare_")),
        ]
        for row in found.curve.to_dict("records")
    ]


def figure(found: BreakEven) -> "Figure":
    drawn, curve, (missed, name) = new_figure(7, 6), found.curve, _missed(found)
    gain, service = drawn.subplots(2, sharex=True, height_ratios=(2, 1))
    low, level, high = (curve[f"gain{end}_bpj"] / 1e6 for end in ("_low", "", "_high"))
    gain.fill_between(curve.value, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
    gain.plot(curve.value, level, "o-", color=COLOURS[0], label="Gain, with its 95% interval")
    gain.axhline(0, color="0.3", linewidth=0.8)
    if found.value is not None and found.interval:
        gain.axvspan(*found.interval, color=COLOURS[1], alpha=0.12, linewidth=0)
        gain.axvline(found.value, color=COLOURS[1], label=f"Break-even: {found.value:.4g}")
    gain.set_ylabel("Efficiency minus that with none (Mbit/J)")
    service.plot(curve.value, 100 * curve[missed], "o-", color=COLOURS[0], label="With surfaces")
    service.plot(curve.value, 100 * curve[f"bare_{missed}"], "s--", color="0.4", label="With none")
    service.set(xlabel=plain(found.key), ylabel=f"{name} (%)", ylim=(0, None))
    if 0 < WIDE_RANGE * curve.value.min() <= curve.value.max():
        service.set_xscale("log")
    for ax in (gain, service):
        ax.grid(alpha=0.25)
        ax.legend(frameon=False)
    return drawn


def _missed(found: BreakEven) -> tuple[str, str]:
    has_drops = found.curve[["drop_fraction", "bare_drop_fraction"]].gt(0).any(axis=None)
    return ("drop_fraction", "Dropped") if has_drops else ("outage_fraction", "Outage")
