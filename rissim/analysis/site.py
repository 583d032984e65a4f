"""Plot a scenario's site and the rate gain from its surfaces, without running it."""

from typing import TYPE_CHECKING

import numpy as np

from rissim.analysis.canvas import COLOURS, axes_or_new, plain
from rissim.analysis.redaction import without_folders
from rissim.engine.coverage import coverage
from rissim.io.path_map import read_layout
from rissim.model.arrays import Array
from rissim.scenario import Scenario, ScenarioLike, load_scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_site(scenario: ScenarioLike = "default", ax: "Axes | None" = None) -> "Axes":
    """Draw the base station, surfaces, buildings and hot spots, over a map of rate gain.

    The colour is a single user's rate at full power with every surface on, minus that with none.
    It is left out for relays, and for a channel file, which has no positions.

    Args:
        scenario: A built-in's name, a file, a run's folder, or a `Scenario`.
        ax: Where to draw. Default: a new pyplot figure.
    """
    from matplotlib.collections import LineCollection

    scenario, ax = load_scenario(scenario), axes_or_new(ax, (8, 7.2))
    ax.grid(False)
    if scenario.ris.count and not scenario.relay.enabled and scenario.channel.model != "file":
        _draw_gain(scenario, ax)
    outlines_m, credit = buildings(scenario)
    if len(outlines_m):
        ax.add_collection(LineCollection(list(outlines_m), colors="#444", linewidths=0.8))
    reach_m = 1.06 * site_reach_m(scenario)
    _draw_sites(scenario, ax, arrow_m=reach_m / 12)
    ax.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal")
    ax.set_title(plain(scenario.name), loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    credit = credit[:300].replace("$", r"\$")
    below = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": "x-small"}
    ax.annotate(credit, (0, 0), (0, -42), color="#666", annotation_clip=False, **below)  # type: ignore[arg-type]
    return ax


def buildings(scenario: Scenario) -> tuple[Array, str]:
    """Wall segments in metres, shape (G, 2, 2), and the map data's attribution."""
    if scenario.channel.model != "paths":
        return np.zeros((0, 2, 2)), ""
    layout = read_layout(scenario.channel.file)
    return layout.outlines_m, without_folders(layout.credit)


def site_reach_m(scenario: Scenario) -> float:
    """Half the side of a square that holds the area, the surfaces and the hot spots."""
    spots_m = [max(map(abs, spot.center_m)) + spot.radius_m for spot in scenario.users.hot_spots]
    surfaces_m = abs(scenario.ris_positions_m).max(initial=0.0)
    return float(max(scenario.area.side_m / 2, surfaces_m, *spots_m))


def _draw_gain(scenario: Scenario, ax: "Axes") -> None:
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import ListedColormap

    found = coverage(scenario)
    added_mbps = (found.helped_bps - found.direct_bps) / 1e6
    square_m = found.step_m / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    tiles = PolyCollection(
        list(found.places_m[:, None] + square_m),
        array=added_mbps,
        cmap=ListedColormap(colormaps["YlGn"](np.linspace(0.08, 0.9, 256))),
        edgecolors="face",
        linewidths=0.3,
        clim=(0, added_mbps.max() or 1),
    )
    ax.add_collection(tiles)
    label = "Rate that the surfaces add for a lone user (Mbit/s)"
    ax.figure.colorbar(tiles, ax=ax, label=label, shrink=0.8)


def _draw_sites(scenario: Scenario, ax: "Axes", arrow_m: float) -> None:
    from matplotlib.patches import Circle
    from matplotlib.patheffects import withStroke

    ax.plot(0, 0, "^", color="black", markersize=10, markeredgecolor="white", label="Base station")
    if scenario.ris.count:
        name = "Relay" if scenario.relay.enabled else "Surface"
        x_m, y_m = scenario.ris_positions_m.T
        ax.plot(x_m, y_m, "s", color=COLOURS[0], markeredgecolor="white", markersize=8, label=name)
    facing = np.radians(scenario.ris_facing_deg)
    normals_m = arrow_m * np.c_[np.cos(facing), np.sin(facing)]
    arrow = {"arrowstyle": "-|>", "color": COLOURS[0], "shrinkB": 0}
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for number, (at_m, normal_m) in enumerate(
        zip(scenario.ris_positions_m, normals_m, strict=True)
    ):
        ax.annotate("", at_m + normal_m, at_m, arrowprops=arrow | {"path_effects": halo})
        x_m, y_m = at_m - normal_m / 2
        ax.text(
            x_m, y_m, str(number), color=COLOURS[0], ha="center", va="center", path_effects=halo
        )
    for number, spot in enumerate(scenario.users.hot_spots):
        disc = Circle(spot.center_m, spot.radius_m, fill=False, color=COLOURS[1], linestyle="--")
        ax.add_patch(disc).set_label("" if number else "Hot spot")
