"""Plot a scenario's site, over its surfaces' rate gain or a network's SINR, without a run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from rissim.analysis.canvas import COLOURS, axes_or_new, plain
from rissim.analysis.cell_labels import label_ways, sector_bearings_deg, short_names, spread_labels
from rissim.analysis.network_map import draw_sinr, hexagons_m
from rissim.analysis.redaction import without_folders
from rissim.channel.layout import Layout
from rissim.engine.rate_map import rate_map
from rissim.io.path_map import read_layout
from rissim.model.arrays import Array
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.sites import is_network, sites_m, station_table, town_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SURFACES_NUMBERED = 24  # in a network


def plot_site(scenario: ScenarioLike = "default", ax: "Axes | None" = None) -> "Axes":
    """Draw the base station, surfaces, buildings and hot spots, over a map of rate gain.

    The colour is a single user's rate at full power with every surface on, minus that with none.
    It is left out for relays, and for a channel file, which has no positions.

    A network, and a cell with UMa or indoor users, gets a map of SINR instead, with the cells'
    numbers and borders. It is that outdoors, with no fading, shadowing or surfaces, and with
    every cell at full power from one antenna.

    Args:
        scenario: A built-in's name, a file, a run's folder, or a `Scenario`.
        ax: Where to draw. Default: a new pyplot figure.
    """
    scenario = load_scenario(scenario)
    ax = axes_or_new(ax, (8, 7.2))
    ax.grid(False)
    if is_network(scenario) and scenario.channel.model not in ("file", "paths"):
        draw_sinr(scenario, ax, site_reach_m(scenario))
    elif scenario.surface_count and not scenario.relay.enabled and scenario.channel.model != "file":
        _draw_gain(scenario, ax)
    credit = draw_buildings(scenario, ax)
    reach_m = 1.06 * site_reach_m(scenario)
    draw_stations(scenario, ax, reach_m)
    _draw_surfaces(scenario, ax, reach_m)
    _draw_hot_spots(scenario, ax)
    ax.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal")
    ax.set_title(plain(scenario.name), loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    credit = credit[:300].replace("$", r"\$")
    below = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": "x-small"}
    ax.annotate(credit, (0, 0), (0, -42), color="#666", annotation_clip=False, **below)  # type: ignore[arg-type]
    return ax


def draw_buildings(scenario: Scenario, ax: "Axes") -> str:
    """Gives the map data's attribution."""
    from matplotlib.collections import LineCollection

    outlines_m, credit = buildings(scenario)
    if len(outlines_m):
        width = 0.8 if len(outlines_m) < 3000 else 0.35
        ax.add_collection(LineCollection(list(outlines_m), colors="#444", linewidths=width))
    return credit


def buildings(scenario: Scenario) -> tuple[Array, str]:
    """Wall segments in metres, shape (G, 2, 2), and the map data's attribution."""
    if town := town_of(scenario):
        is_near = (abs(town.walls_m).max(axis=2) <= 1.1 * site_reach_m(scenario)).any(axis=1)
        return town.walls_m[is_near], without_folders(town.credit)
    if scenario.channel.model != "paths":
        return np.zeros((0, 2, 2)), ""
    layout = read_layout(scenario.channel.file)
    return layout.outlines_m, without_folders(layout.credit)


def site_reach_m(scenario: Scenario) -> float:
    """Half the side of a square that holds the ground, sites, surfaces and hot spots."""
    spots_m = [max(map(abs, spot.center_m)) + spot.radius_m for spot in scenario.users.hot_spots]
    places_m = np.r_[sites_m(scenario), surface_places(scenario)[0]]
    ground_m = hexagons_m(scenario).max() if scenario.network.rings else scenario.area.side_m / 2
    return float(max(ground_m, abs(places_m).max(), *spots_m))


def surface_places(scenario: Scenario) -> tuple[Array, Array]:
    """Of all cells' installed surfaces: (R, 2) positions in metres, and (R,) facings in degrees."""
    surfaces = Layout(scenario).surfaces
    return surfaces.positions_m, surfaces.facing_deg


def _draw_gain(scenario: Scenario, ax: "Axes") -> None:
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import ListedColormap

    with threadpool_limits(1):  # the products are small, so BLAS's threads only wait for each other
        found = rate_map(scenario)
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


def draw_stations(scenario: Scenario, ax: "Axes", reach_m: float) -> None:
    places_m = sites_m(scenario)
    look: dict[str, Any] = {"color": "black", "markersize": 10, "markeredgecolor": "white"}
    ax.plot(*places_m.T, "^", label="Base station", zorder=2 + (len(places_m) > 1), **look)
    if scenario.cell_count > 1:
        _draw_cells(scenario, ax, reach_m)


def _draw_cells(scenario: Scenario, ax: "Axes", reach_m: float) -> None:
    """Each cell's name or number, and a stroke along each sector."""
    from matplotlib.font_manager import FontProperties

    stations = station_table(scenario)
    places_m = stations.positions_m
    sectors_deg = sector_bearings_deg(stations)
    is_sector = np.isfinite(sectors_deg)
    ways = label_ways(sectors_deg)
    way_m = reach_m / max(6, 2.6 * len(np.unique(places_m, axis=0)) ** 0.5)
    for at_m, ahead in zip(places_m[is_sector], ways[is_sector], strict=True):
        ax.plot(*np.c_[at_m, at_m + 0.55 * way_m * ahead], color="black", linewidth=1.2)
    font = FontProperties(size="medium" if scenario.cell_count <= 21 else "x-small", weight="bold")
    side_points = min(ax.bbox.size) * 72 / ax.figure.dpi
    font_m = font.get_size_in_points() * 2 * reach_m / side_points
    wanted_m = places_m + np.where(is_sector, 0.9 * way_m, reach_m / 17)[:, None] * ways
    labels = short_names(stations) or [str(cell) for cell in range(len(stations))]
    labels_m = spread_labels(wanted_m, places_m, font_m, reach_m, max(map(len, labels)))
    for label, (x_m, y_m) in zip(labels, labels_m, strict=True):
        ax.text(x_m, y_m, plain(label), fontproperties=font, zorder=4, **_label_look())


def _draw_surfaces(scenario: Scenario, ax: "Axes", reach_m: float) -> None:
    places_m, facing_deg = surface_places(scenario)
    is_crowded = scenario.cell_count > 1 and len(places_m) > _MOST_SURFACES_NUMBERED
    if len(places_m):
        name = "Repeater" if set(scenario.ris.kinds) == {"repeater"} else "Surface"
        name = "Relay" if scenario.relay.enabled else name
        size = 4 if is_crowded else 8
        look: dict[str, Any] = {"color": COLOURS[0], "markeredgecolor": "white"}
        ax.plot(*places_m.T, "s", markersize=size, markeredgewidth=size / 8, label=name, **look)
    if is_crowded:
        return
    facing = np.radians(facing_deg)
    label = _label_look()
    normals_m = reach_m / 12 * np.c_[np.cos(facing), np.sin(facing)]
    arrow = {"arrowstyle": "-|>", "color": COLOURS[0], "shrinkB": 0}
    arrow["path_effects"] = label["path_effects"]
    for number, at_m, normal_m in zip(
        scenario.installed_surfaces, places_m, normals_m, strict=True
    ):
        ax.annotate("", at_m + normal_m, at_m, arrowprops=arrow)
        x_m, y_m = at_m - normal_m / 2
        ax.text(x_m, y_m, str(number), color=COLOURS[0], **label)


def _draw_hot_spots(scenario: Scenario, ax: "Axes") -> None:
    from matplotlib.patches import Circle

    for number, spot in enumerate(scenario.users.hot_spots):
        disc = Circle(spot.center_m, spot.radius_m, fill=False, color=COLOURS[1], linestyle="--")
        ax.add_patch(disc).set_label("" if number else "Hot spot")


def _label_look() -> dict[str, Any]:
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.5, foreground="white")]
    return {"ha": "center", "va": "center", "path_effects": halo}
