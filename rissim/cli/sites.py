"""Commands for sites: drawing one, and tracing a map of one."""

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
