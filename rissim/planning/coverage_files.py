"""What a coverage survey leaves behind: a picture, tables, and GeoJSON."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rissim.analysis.canvas import new_figure, plain, save
from rissim.analysis.network_map import cell_borders_m
from rissim.analysis.site import buildings, draw_buildings, draw_stations
from rissim.io.geography import unproject_deg
from rissim.model.arrays import Array
from rissim.planning.coverage_survey import MOST_HOLES_LISTED, Survey, located
from rissim.results.folder import replacing
from rissim.results.spreadsheet import write_frame
from rissim.scenario import Scenario
from rissim.scenario.sites import origin_deg, station_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GEOJSON = "coverage.geojson"
_PICTURE, _PIXELS, _HOLES = "coverage.png", "coverage.csv", "holes.csv"
_RSRP_BAND_DB = 10
_FAINTEST_DB = -300.0  # stands for no signal, which has no colour and no number in JSON
_HOLE_COLOUR = "#d7191c"
_HUES = [1, 3, 5, 9, 17, 13, 19, 11, 0, 2, 4, 8, 16, 12, 18]  # tab20, less its reds and greys

Feature = dict[str, Any]


def names(scenario: Scenario) -> list[str]:
    return [_PICTURE, _PIXELS, _HOLES] + [GEOJSON] * bool(origin_deg(scenario))


def write(folder: Path, found: Survey) -> None:
    save(figure(found), folder / _PICTURE)
    pixels = found.grid.table.assign(hole=found.hole_image[found.grid.is_open])
    digits = dict.fromkeys(pixels, 2) | {"lat_deg": 7, "lon_deg": 7, "area_m2": 1}
    write_frame(folder / _PIXELS, located(found.scenario, pixels).round(digits))
    write_frame(folder / _HOLES, found.holes.reset_index().round(digits))
    if origin_deg(found.scenario):
        collection = {"type": "FeatureCollection", "features": list(_features(found))}
        if credit := buildings(found.scenario)[1]:
            collection["attribution"] = credit
        with replacing(folder / GEOJSON) as draft:
            draft.write_text(json.dumps(collection, allow_nan=False), "utf-8")


def figure(found: Survey) -> "Figure":
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    scenario = found.scenario
    grid = found.grid
    drawn = new_figure(18, 7.8)
    rsrp, sinr, cells = axes = drawn.subplots(1, 3, sharex=True, sharey=True)
    reach_m = grid.edges_m[-1]
    extent = (-reach_m, reach_m, -reach_m, reach_m)
    look: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    for ax, column, label in ((rsrp, "rsrp_dbm", "RSRP (dBm)"), (sinr, "sinr_db", "SINR (dB)")):
        image = np.maximum(grid.image(column), _FAINTEST_DB)
        least = found.thresholds[column]
        most = max(np.nanquantile(image, 0.99), least + 10)
        colours = colormaps["YlGnBu"].with_extremes(under=_HOLE_COLOUR)
        picture = ax.imshow(image, colours, vmin=least, vmax=most, **look)
        drawn.colorbar(picture, ax=ax, label=label, extend="both", location="bottom", shrink=0.8)
        ax.set_title(f"{label.split()[0]}, red below {least:g} {label[6:-1]}", loc="left")
    hues = ListedColormap(colormaps["tab20"](_HUES))
    cells.imshow(grid.image("cell") % hues.N, hues, vmin=-0.5, vmax=hues.N - 0.5, **look)
    cells.add_collection(LineCollection(cell_borders_m(grid), colors="#555", linewidths=0.3))
    cells.set_title("Serving cell, and the largest holes", loc="left")
    for ax in axes:
        ax.set_anchor("S")  # as a colour bar sets it, so that the three line up
        credit = draw_buildings(scenario, ax)
        ax.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (m), east", facecolor="#ddd")
    for ax in (rsrp, sinr):
        stations_m = station_table(scenario).sites_m
        ax.plot(*stations_m.T, "^", color="black", markersize=9, markeredgecolor="white")
    draw_stations(scenario, cells, reach_m)
    _number_holes(found, cells)
    rsrp.set_ylabel("y (m), north")
    conditions = "outdoors, with every cell at full power, and no shadowing or surfaces"
    band = f"{scenario.channel.carrier_hz / 1e9:g} GHz"
    drawn.suptitle(f"{plain(scenario.name)}: coverage at {band} {conditions}")
    drawn.supxlabel(credit[:300].replace("$", r"\$"), fontsize="x-small", color="#666")
    return drawn


def _number_holes(found: Survey, ax: "Axes") -> None:
    ring = {"boxstyle": "circle,pad=0.2", "facecolor": _HOLE_COLOUR, "edgecolor": "white"}
    look: dict[str, Any] = {"color": "white", "size": "small", "ha": "center", "va": "center"}
    for number, hole in found.holes.head(MOST_HOLES_LISTED).iterrows():
        ax.text(hole["x_m"], hole["y_m"], str(number), bbox=ring, zorder=5, **look)


def _features(found: Survey) -> Iterator[Feature]:
    """Each has a `layer`. Areas come before what should be drawn over them."""
    grid = found.grid
    stations = station_table(found.scenario).as_frame()
    cells = grid.image("cell")
    for cell in np.unique(grid.table["cell"]).tolist():
        own = {"layer": "serving_cell", "name": stations["name"][cell]}
        yield _feature(own, _outline(found, cells == cell))
    bands_dbm = _RSRP_BAND_DB * (np.maximum(grid.image("rsrp_dbm"), _FAINTEST_DB) // _RSRP_BAND_DB)
    for low_dbm in np.unique(bands_dbm[grid.is_open]).tolist():
        own = {"layer": "rsrp", "from_dbm": low_dbm, "to_dbm": low_dbm + _RSRP_BAND_DB}
        yield _feature(own, _outline(found, bands_dbm == low_dbm))
    yield from _hole_features(found)
    places_deg = unproject_deg(stations[["x_m", "y_m"]].to_numpy(), origin_deg(found.scenario))
    for row, place_deg in zip(stations.to_dict("records"), places_deg.round(7), strict=True):
        yield _feature({"layer": "station"} | row, {"type": "Point", "coordinates": [*place_deg]})


def _hole_features(found: Survey) -> Iterator[Feature]:
    from scipy import ndimage

    rows = found.holes.reset_index().to_dict("records")
    for row, box in zip(rows, ndimage.find_objects(found.hole_image), strict=True):
        outline = _outline(found, found.hole_image[box] == row["hole"], box[0].start, box[1].start)
        yield _feature({"layer": "hole"} | row, outline)


def _feature(properties: dict[Any, Any], geometry: dict[str, Any]) -> Feature:
    known = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in properties.items()
    }
    return {"type": "Feature", "properties": known, "geometry": geometry}


def _outline(found: Survey, is_inside: Array, row: int = 0, column: int = 0) -> dict[str, Any]:
    """The polygons round some pixels, from a part of the grid that starts at this pixel."""
    import contourpy

    edges_m = found.grid.edges_m
    step_m = edges_m[1] - edges_m[0]
    # Four samples a pixel keep its corners nearly square.
    fine = np.pad(is_inside.repeat(2, axis=0).repeat(2, axis=1), 1).astype(float)
    contours: Any = contourpy.contour_generator(z=fine, fill_type="OuterOffset")
    polygons = []
    for samples, starts in zip(*contours.filled(0.6, 2), strict=True):
        corners_m = edges_m[[column, row]] + step_m * (samples - 0.5) / 2
        polygons.append([_corners(ring_m) for ring_m in np.split(corners_m, starts[1:-1])])
    rings_m = [ring_m for rings in polygons for ring_m in rings]
    corners_deg = unproject_deg(np.vstack(rings_m), origin_deg(found.scenario)).round(7)
    rings_deg = iter(np.split(corners_deg, np.cumsum([len(ring_m) for ring_m in rings_m])))
    coordinates = [[next(rings_deg).tolist() for _ in rings] for rings in polygons]
    return {"type": "MultiPolygon", "coordinates": coordinates}


def _corners(ring_m: Array) -> Array:
    """A closed ring, without the points at which it goes straight on."""
    sides_m = np.diff(ring_m, axis=0)
    turns = abs(sides_m[1:] - sides_m[:-1]).max(axis=1) > 1e-6
    return ring_m[np.r_[True, turns, True]]
