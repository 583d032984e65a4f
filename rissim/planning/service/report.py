"""A ranking as a picture, as a page for a manager, and as the files of its folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rissim.analysis.canvas import axes_or_new, curve_style, new_figure, plain, save
from rissim.analysis.redaction import settings_without_folders, without_folders
from rissim.analysis.reporting import picture, write_page
from rissim.analysis.site import plot_site
from rissim.planning.service import wording
from rissim.planning.service.findings import Findings, saving_kwh
from rissim.planning.service.options import PRICE
from rissim.planning.service.target import target_words
from rissim.planning.service.tuning import CONFIRMATION
from rissim.results.folder import library_versions
from rissim.results.formatting import QUANTITIES
from rissim.results.spreadsheet import write_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FILES = ("ranking.csv", "frontier.csv", "ranking.png", "report.html")
_CHOSEN: dict[str, Any] = {"linestyle": "none", "fillstyle": "full", "markersize": 8, "capsize": 3}
_NOTE: dict[str, Any] = {"ha": "center", "va": "center", "color": "0.35", "backgroundcolor": "w"}


def write_files(found: Findings, folder: Path) -> None:
    table, frontier, drawing, page = (folder / name for name in FILES)
    write_frame(table, found.table().reset_index())
    write_frame(frontier, found.frontier())
    save(_figure(found), drawing)
    write_report(found, page)


def draw_frontier(found: Findings, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax, (7, 4.5))
    limit = found.target[0]
    quantity = QUANTITIES[limit.metric]
    frontier = found.frontier()
    table = found.table()
    for number, name in enumerate(found.options):
        style = curve_style(number)
        own = frontier[frontier.option == name]
        tuning = own[own.stage != CONFIRMATION]
        faint: dict[str, Any] = style | {"linestyle": "none", "alpha": 0.4, "markersize": 4}
        ax.plot(tuning[limit.metric] * quantity.scale, tuning.kwh_per_year, **faint)
        confirmed = own[own.stage == CONFIRMATION].sort_values(limit.metric)
        is_curve = (confirmed[[key for key in found.keys if key != PRICE]].nunique() <= 1).all()
        line = style if is_curve else style | {"linestyle": "none"}
        ax.plot(confirmed[limit.metric] * quantity.scale, confirmed.kwh_per_year, **line)
        _draw_choice(ax, table.loc[[name]], limit.metric, style)
    ax.axvline(limit.value * quantity.scale, color="0.3", linewidth=0.9, label="Target")
    ax.set(xlabel=f"{quantity.heading}, at the worst load", ylabel="Energy (kWh/year)")
    ax.ticklabel_format(useOffset=False)
    ax.legend(frameon=False)
    return ax


def _draw_choice(ax: "Axes", row: pd.DataFrame, metric: str, style: dict[str, Any]) -> None:
    def with_bars(name: str) -> tuple[pd.Series, Any]:
        scale = QUANTITIES[name].scale
        bars = abs(row[[f"{name}_low", f"{name}_high"]].T - row[name]) * scale
        return row[name] * scale, bars.to_numpy()

    x, x_bars = with_bars(metric)
    y, y_bars = with_bars("kwh_per_year")
    look = style | _CHOSEN
    name = plain(without_folders(row.index[0])) + " (misses)" * (not row.reached.all())
    ax.errorbar(x, y, y_bars, x_bars, label=name, zorder=3, **look)


def _figure(found: Findings) -> "Figure":
    figure = new_figure(10, 4.6)
    frontier, savings = figure.subplots(1, 2, width_ratios=(3, 2))
    draw_frontier(found, frontier)
    frontier.set_title("Filled: the tuned option. Open: other settings tried", size="medium")
    _draw_savings(found, savings)
    return figure


def _draw_savings(found: Findings, ax: "Axes") -> None:
    """Over the baseline; or, if that misses the target, over the best option."""
    years = found.years
    reference = found.baseline if years[found.baseline].meets_target else next(iter(years))
    for number, name in enumerate(found.options):
        if not years[name].meets_target:
            place = ax.get_yaxis_transform()
            ax.annotate("misses the target", (0.5, number), xycoords=place, **_NOTE)
            continue
        saved = saving_kwh(years[name], years[reference]).interval()
        look = curve_style(number) | _CHOSEN
        ax.errorbar(saved.estimate, number, xerr=saved.high - saved.estimate, **look)
    ax.axvline(0, color="0.3", linewidth=0.9)
    names = [plain(without_folders(name)) for name in found.options]
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel(f"Saving over {plain(without_folders(reference))} (kWh/year)")
    ax.set_title("At the target, with 95% intervals", size="medium")
    ax.grid(alpha=0.25, axis="x")


def write_report(found: Findings, path: Path) -> None:
    best = next(iter(found.years))
    # If the baseline wins, the map shows the remedy that came nearest to it.
    shown = next((name for name in found.years if name != found.baseline), best)
    site = new_figure(8, 7.2)
    ax = plot_site(found.options[shown].scenario, site.subplots())
    ax.set_title(plain(without_folders(shown)), loc="left")
    words = {
        "title": f"The least energy for {target_words(found.target)}",
        "conclusion": wording.conclusion(found),
        "method": wording.method(found),
        "alerts": wording.caveats(found),
        "turning_points": wording.turning_points(found),
        "assumptions": wording.assumptions(found),
        "descriptions": [(name, one.scenario.description) for name, one in found.options.items()],
    }
    write_page(
        "ranking.html",
        path,
        **without_folders(words),
        options=wording.option_table(found).map(without_folders),
        energy=wording.energy_table(found).map(without_folders),
        price=found.price_per_kwh,
        frontier=picture(_figure(found)),
        site=picture(site),
        settings=[
            (without_folders(name), settings_without_folders(one.scenario))
            for name, one in found.options.items()
        ],
        versions=library_versions(),
    )
