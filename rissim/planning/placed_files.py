"""What a placement leaves behind: a scenario file, and a picture beside it."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from rissim.analysis.canvas import COLOURS, new_figure, save
from rissim.analysis.site import plot_site
from rissim.analysis.study_plots import load_remark
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.planning.trials import metric_rows
from rissim.results.folder import replacing
from rissim.results.formatting import QUANTITIES
from rissim.results.outputs import check_writable
from rissim.results.study import Study
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.loading import base_files, built_in_names
from rissim.scenario.network_keys import CellRow
from rissim.scenario.place_keys import is_from_file
from rissim.scenario.summary import by_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CANDIDATES_DRAWN = 256
_PAIR = re.compile(r"\[\n +([-.\d]+),\n +([-.\d]+),\n +\]")  # a place, which reads best on one line


def check_free(out: Path, source: ScenarioLike, overwrite: bool) -> None:
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: the placed scenario's name must end in .toml")
    if not isinstance(source, Scenario) and out.resolve() in base_files(source):
        raise InputError(f"{out}: the placed scenario is built on this file. Choose another name.")
    check_writable([out, out.with_suffix(".png")], overwrite)


def write(
    out: Path,
    source: ScenarioLike,
    placed: Scenario,
    steps: Study,
    candidates_m: Array,
    users_m: Array,
    noun: str,
) -> None:
    with replacing(out) as draft:
        draft.write_text(_as_toml(placed, source, out.parent), "utf-8", errors="replace")
    figure = new_figure(12, 7)
    panels = figure.subplot_mosaic([["site", row] for row in "abc"], width_ratios=(5, 2))
    _draw_site(panels["site"], placed, np.unique(candidates_m, axis=0), users_m)
    missed = "drop_fraction" if placed.traffic.has_queues else "outage_fraction"
    for row, metric in zip("abc", ("energy_efficiency_bpj", missed, "kwh_per_year"), strict=True):
        _draw_steps(panels[row], steps, metric)
    title = f"What each further {noun.lower()} adds\n(95% intervals on the change)"
    panels["a"].set_title(title, size="medium")
    panels["c"].set_xlabel(f"{noun}s installed")
    save(figure, out.with_suffix(".png"))


def _as_toml(placed: Scenario, source: ScenarioLike, folder: Path) -> str:
    """Only what differs from a named `source`, which becomes its base."""
    if isinstance(source, Scenario):
        return placed.to_toml()
    base = load_scenario(source)
    is_built_in = source in built_in_names()
    name = str(source) if is_built_in else os.path.relpath(base_files(source)[0], folder.resolve())
    settings: dict[str, Any] = {"base": name} | (
        {"seed": placed.seed} if placed.seed != base.seed else {}
    )
    before = by_key(base)
    after = by_key(placed)
    changed = [key for key in after if after[key] != before.get(key)]
    # A new controller or channel model would drop its base's options.
    for key, options in (
        ("controller.name", "controller.options"),
        ("channel.model", "channel.options"),
    ):
        changed += [options] * (key in changed and bool(after[options]))
    for section, _, key in (one.partition(".") for one in changed):
        settings.setdefault(section, {})[key] = after[f"{section}.{key}"]
    if "network.cells" in changed and _file_rows(base) == _file_rows(placed):
        rows = settings["network"]["cells"]  # those of `network.file` stay in their file
        settings["network"]["cells"] = [row for row in rows if not is_from_file(row)]
    return _PAIR.sub(r"[\1, \2]", tomli_w.dumps(settings))


def _file_rows(scenario: Scenario) -> list[CellRow]:
    return [row for row in scenario.network.cells if row.line]


def _draw_site(ax: "Axes", placed: Scenario, candidates_m: Array, users_m: Array) -> None:
    plot_site(placed, ax)
    ax.plot(*users_m.T, ".", color="black", markersize=1.5, alpha=0.25, label="Users", zorder=1.5)
    if len(candidates_m) <= _MOST_CANDIDATES_DRAWN:
        look: dict[str, Any] = {"color": COLOURS[1], "markersize": 4.5, "fillstyle": "none"}
        ax.plot(*candidates_m.T, "s", label="Candidate", zorder=1.8, **look)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=3, frameon=False, fontsize="small", **place)


def _draw_steps(ax: "Axes", steps: Study, metric: str) -> None:
    rows = metric_rows(steps, metric)
    quantity = QUANTITIES[metric]
    bars = abs(rows[["difference_low", "difference_high"]].T - rows.difference) * quantity.scale
    sizes = steps.vary["ris.use"]
    ax.errorbar(
        sizes,
        rows.estimate * quantity.scale,
        bars.to_numpy(),
        fmt="o-",
        color=COLOURS[0],
        capsize=3,
    )
    ax.set(ylabel=quantity.heading + load_remark(steps, metric), xticks=sizes)
    ax.set_ylim(max(ax.get_ylim()[0], 0))
    ax.ticklabel_format(axis="y", useOffset=False)  # an offset makes a tiny change look large
    ax.grid(alpha=0.25)
