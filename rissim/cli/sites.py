"""Commands for sites: drawing one, its coverage, and tracing a map of one."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rissim.cli import options
from rissim.cli.terminal import note, print_rows
from rissim.progress import progress_bar


def show(
    scenario: options.ScenarioName = "default",
    settings: options.Settings = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="PNG, PDF or SVG. Default: NAME-site.png.")
    ] = None,
) -> None:
    """Print a site's link budget, and draw the rate that its surfaces add, or a network's SINR."""
    from rissim.analysis.canvas import check_picture_name, new_figure, save
    from rissim.analysis.site import plot_site
    from rissim.channel.layout import Layout
    from rissim.channel.site_budget import budget_rows
    from rissim.channel.site_checks import site_warnings
    from rissim.results.outputs import check_writable, write_or_rescue
    from rissim.scenario import load_scenario

    chosen = load_scenario(scenario, options.overrides_of(settings))
    path = out or Path(f"{options.file_stem(chosen.name, 'site')}.png")
    check_picture_name(path)
    check_writable([path])
    layout = Layout(chosen)
    print_rows(budget_rows(layout))
    for words in site_warnings(layout):
        note(f"Warning: {words}")
    figure = new_figure(8, 7.2)
    plot_site(chosen, figure.subplots())
    write_or_rescue(path.parent, lambda folder: save(figure, folder / path.name))
    print(path)


def coverage(
    scenario: options.ScenarioName = "default",
    rsrp_dbm: Annotated[float, Option(help="Below this RSRP, a place is not covered.")] = -110,
    sinr_db: Annotated[float, Option(help="Nor below this SINR.")] = -6,
    step_m: Annotated[
        float | None, Option(help="The side of a pixel. Default: 300 across, or a traced map's.")
    ] = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Map RSRP, SINR and the serving cell, list the coverage holes, and export them for a GIS."""
    from rissim.planning import coverage_files
    from rissim.planning.coverage_survey import hole_rows, share_rows, survey
    from rissim.results.outputs import check_writable, write_or_rescue
    from rissim.scenario import load_scenario

    chosen = load_scenario(scenario, options.overrides_of(settings))
    folder = out or options.new_folder("coverage", chosen.name)
    names = coverage_files.names(chosen)
    check_writable([folder / name for name in names], overwrite)
    found = survey(chosen, rsrp_dbm, sinr_db, step_m)
    print_rows(share_rows(found))
    print()
    print_rows(hole_rows(found))
    write_or_rescue(folder, lambda into: coverage_files.write(into, found))
    note(f"Saved in {folder}: {', '.join(names)}.")
    if coverage_files.GEOJSON not in names:
        note("For a GeoJSON file, set area.origin_deg to the latitude and longitude of (0, 0).")


def trace(
    site: Annotated[Path, Argument(help="A TOML file: the scene, the sites and the area.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Default: beside the site's file, as .npz.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the map in --out.")] = False,
) -> None:
    """Ray-trace a site with Sionna RT, into a map for channel.model = "paths"."""
    from rissim.io.path_map import read_layout
    from rissim.results.folder import replacing
    from rissim.results.outputs import check_writable, write_or_rescue
    from rissim.tracing import launch

    path = out or site.parent / f"{site.stem}.npz"
    check_writable([path], overwrite)
    # The map is made elsewhere, so that it outlives a failure to write `path`.
    with tempfile.TemporaryDirectory(prefix="rissim-") as scratch:
        traced = Path(scratch, "map.npz")
        with progress_bar("Links") as update:
            launch.trace(site, traced, update)

        def write(folder: Path) -> None:
            with replacing(folder / path.name) as draft:
                shutil.copyfile(traced, draft)

        write_or_rescue(path.parent, write)
    note(f"{len(read_layout(path).points_m)} points, in {path.stat().st_size / 1e6:.2f} MB.")
    print(path)
